# An authorization server for the example.
resources:
  - id: http://127.0.0.1:4000
    scopes:
      invoices:read: See your invoices
      invoices:write: Create invoices
    introspectors: [billing-api]
clients:
  - client_id: billing-api
    client_secret: ${CLIENT_SECRET}
    grant_types: []
  - client_id: worker
    client_secret: ${WORKER_SECRET}
    grant_types: [client_credentials]
    scope: invoices:read invoices:write
users:
  - email: admin@example.com
    password: ${ADMIN_PASSWORD}
    roles: [admin]
