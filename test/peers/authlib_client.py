"""Runs one flow with Authlib and prints what came of it. Usage: authlib_client.py FLOW ISSUER OPTIONS_AS_JSON"""

import json
import sys

import jwt as pyjwt
import requests
from authlib.common.security import generate_token
from authlib.integrations.requests_client import OAuth2Session, OAuthError
from authlib.jose import JsonWebKey, jwt
from authlib.oauth2.rfc7523 import PrivateKeyJWT
from authlib.oidc.core import CodeIDToken

flow, issuer, options = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
metadata = requests.get(f"{issuer}/.well-known/openid-configuration").json()
token_endpoint = metadata["token_endpoint"]
session = OAuth2Session(**options["session"])


def browse(url):
    """The test plays the browser, and answers with the address at which it ended."""
    print("visit", url, flush=True)
    return input()


def userinfo():
    return session.get(metadata["userinfo_endpoint"]).json()


def is_active(token):
    return session.introspect_token(metadata["introspection_endpoint"], token=token).json()["active"]


def code():
    verifier, nonce = generate_token(48), generate_token()
    url, state = session.create_authorization_url(
        metadata["authorization_endpoint"], code_verifier=verifier, nonce=nonce
    )
    token = session.fetch_token(token_endpoint, authorization_response=browse(url), state=state, code_verifier=verifier)
    claims = jwt.decode(
        token["id_token"],
        JsonWebKey.import_key_set(requests.get(metadata["jwks_uri"]).json()),
        claims_cls=CodeIDToken,
        claims_options={"iss": {"values": [issuer]}, "aud": {"values": [session.client_id]}},
        claims_params={"nonce": nonce, "client_id": session.client_id, "access_token": token["access_token"]},
    )
    claims.validate()
    return {"claims": claims, "userinfo": userinfo()}


def refresh():
    code()
    first = dict(session.token)
    return {"first": first, "second": session.refresh_token(token_endpoint), "userinfo": userinfo()}


def revoke():
    code()
    tokens = [session.token["access_token"], session.token["refresh_token"]]
    before = [is_active(token) for token in tokens]
    session.revoke_token(metadata["revocation_endpoint"], token_type_hint="refresh_token").raise_for_status()
    return {"before": before, "after": [is_active(token) for token in tokens]}


def client_credentials():
    token = session.fetch_token(token_endpoint, grant_type="client_credentials", **options.get("params", {}))
    return {"token": token, "active": is_active(token["access_token"])}


def private_key_jwt():
    session.register_client_auth_method(PrivateKeyJWT(options.get("audience")))
    return client_credentials()


def password():
    session.fetch_token(token_endpoint, **options["params"])
    session.refresh_token(token_endpoint)
    return {"userinfo": userinfo()}


def implicit():
    url, state = session.create_authorization_url(metadata["authorization_endpoint"], response_type="token")
    return {"token": session.fetch_token(authorization_response=browse(url), state=state)}


def verify():
    token = client_credentials()["token"]["access_token"]
    key = pyjwt.PyJWKClient(metadata["jwks_uri"]).get_signing_key_from_jwt(token).key
    claims = pyjwt.decode(
        token,
        key,
        algorithms=[options["alg"]],
        issuer=issuer,
        audience=options["params"]["resource"],
        options={"require": ["iss", "exp", "aud", "sub", "client_id", "iat", "jti"]},
    )
    return {"header": pyjwt.get_unverified_header(token), "claims": claims}


try:
    result = globals()[flow]()
except OAuthError as error:
    result = {"error": error.error}
print(json.dumps(result))
