# An authorization server for the example.
resources:
  - id: http://127.0.0.1:${MCP_PORT:-4100}/mcp
    name: Notes
    scopes:
      notes: Read and add to your notes
    introspectors: [notes-server]
registration:
  enabled: true
  metadataDocuments: true
  scopes: [notes]
clients:
  - client_id: notes-server
    client_secret: ${CLIENT_SECRET}
    grant_types: []
users:
  - email: demo@example.com
    password: ${DEMO_PASSWORD}
