# The demo on PostgreSQL, reachable from this machine alone.
# docs/reference/running.md says what to change for production.
services:
  grantry:
    build: .
    command: [serve, --demo]
    environment:
      # Unsets the image's value, which refuses the demo. Without --demo, a public issuer is still checked.
      NODE_ENV: ""
      GRANTRY_ISSUER: http://localhost:7070
      # Without TLS, as only these two containers are on the network.
      DATABASE_URL: postgres://grantry:${POSTGRES_PASSWORD:-grantry}@postgres/grantry?sslmode=disable
    ports:
      - 127.0.0.1:7070:7070
    volumes:
      - ./config:/app/config:ro
      # Holds the generated secret. The database cannot be used without it.
      - grantry:/app/.grantry
    read_only: true
    cap_drop: [ALL]
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: grantry
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-grantry}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=grantry]
      interval: 2s
      retries: 30

volumes:
  grantry:
  postgres:
