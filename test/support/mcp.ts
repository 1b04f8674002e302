/** What an app gives the MCP SDK: storage, and a way to open a browser. */
export function providerOf(clientMetadata, clientMetadataUrl) {
  const saved = {};
  const keep = (name) => (value) => {
    saved[name] = value;
  };
  return {
    saved,
    clientMetadata,
    clientMetadataUrl,
    redirectUrl: clientMetadata.redirect_uris[0],
    clientInformation: () => saved.client,
    saveClientInformation: keep('client'),
    tokens: () => saved.tokens,
    saveTokens: keep('tokens'),
    codeVerifier: () => saved.verifier,
    saveCodeVerifier: keep('verifier'),
    redirectToAuthorization: keep('url'),
  };
}
