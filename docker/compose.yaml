# One server, with its indexes in a named volume:
#   NEARENOUGH_API_KEY=... docker compose -f docker/compose.yaml up --build
name: nearenough

services:
  nearenough:
    build: ..
    image: localhost/nearenough
    environment:
      NEARENOUGH_API_KEY: ${NEARENOUGH_API_KEY:?set NEARENOUGH_API_KEY to a long random key}
      NEARENOUGH_READ_KEY: ${NEARENOUGH_READ_KEY:-}
      NEARENOUGH_QDRANT_PORT: ${NEARENOUGH_QDRANT_PORT:-}  # 6333 also answers Qdrant's REST API
    ports:
      - 127.0.0.1:8000:8000
      - 127.0.0.1:${NEARENOUGH_QDRANT_PORT:-}:${NEARENOUGH_QDRANT_PORT:-6333}
    volumes:
      - data:/data
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    restart: unless-stopped
    stop_grace_period: 30s

volumes:
  data:
