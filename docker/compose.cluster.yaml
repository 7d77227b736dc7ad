# An object store, a Ray head, two workers and the API, on one machine. See docs/cluster.md.
#   export NEARENOUGH_API_KEY=$(openssl rand -hex 32) RAY_AUTH_TOKEN=$(openssl rand -hex 32) STORE_KEY=$(openssl rand -hex 16)
#   docker compose -f docker/compose.cluster.yaml up --build
name: nearenough-cluster

x-variables: &variables
  HOME: /tmp
  RAY_AUTH_MODE: token
  RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set RAY_AUTH_TOKEN to a long random token}
  RAY_USAGE_STATS_ENABLED: "0"
  AWS_ACCESS_KEY_ID: nearenough
  AWS_SECRET_ACCESS_KEY: ${STORE_KEY:?set STORE_KEY to a long random key}
  NEARENOUGH_S3_ENDPOINT: http://store:9000
  NEARENOUGH_CACHE: /data/cache

x-node: &node
  image: localhost/nearenough-cluster
  pull_policy: never
  entrypoint: [sh, -ec]
  environment: *variables
  networks: [cluster]
  init: true
  shm_size: 512m
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-worker: &worker
  <<: *node
  command:
    - >-
      exec ray start --block --address=head:6379 --num-gpus=0 --resources='{"TPU": 0}' --object-store-memory=268435456
  healthcheck:
    test: [CMD-SHELL, "ls /tmp/ray/session_*/sockets/raylet"]
    interval: 5s
    start_period: 60s
  depends_on:
    head: {condition: service_healthy}

services:
  # For trying things out. Any store that honours a put "if absent" can take its place.
  store:
    image: ${STORE_IMAGE:-chrislusf/seaweedfs:4.18}
    entrypoint: [weed]
    # Only the S3 port asks for the key, so the others stay on the container's loopback.
    command:
      [server, -dir=/data, -ip=127.0.0.1, -master.peers=none, -master.telemetry=false, -master.volumeSizeLimitMB=1024,
       -volume.max=0, -volume.preStopSeconds=1, -s3, -s3.ip.bind=0.0.0.0, -s3.port=9000, -s3.port.iceberg=0]
    environment:
      AWS_ACCESS_KEY_ID: nearenough
      AWS_SECRET_ACCESS_KEY: ${STORE_KEY:?set STORE_KEY to a long random key}
      SHELL_MASTER: 127.0.0.1:9333
    healthcheck:  # which also makes the bucket
      test:
        - CMD-SHELL
        - >-
          ask() { echo "$$1" | timeout 20 weed shell -master="$$SHELL_MASTER"; };
          ask s3.bucket.list | grep -qw vectors || { ask "s3.bucket.create -name vectors"; false; }
      interval: 10s
      start_period: 60s
    networks: [cluster]
    volumes: ["objects:/data"]
    restart: unless-stopped

  # It offers no CPU, so it gets no shard. The empty file keeps Ray from asking the clouds' metadata services.
  head:
    <<: *node
    build:
      context: ..
      args: {EXTRAS: "arrow,hdf5,ray,s3"}
    command:
      - >-
        echo '{}' > ~/ray_bootstrap_config.yaml;
        exec ray start --block --head --port=6379 --include-dashboard=false --disable-usage-stats
        --num-cpus=0 --num-gpus=0 --resources='{"TPU": 0}' --object-store-memory=268435456
    healthcheck:
      test: [CMD, ray, health-check, --address=head:6379]
      interval: 10s
      start_period: 60s

  worker-1:
    <<: *worker
    volumes: ["worker-1:/data"]

  worker-2:
    <<: *worker
    volumes: ["worker-2:/data"]

  # Ray wants a node beside each program that uses it.
  api:
    <<: *node
    command:
      - >-
        ray start --address=head:6379 --num-cpus=0 --num-gpus=0 --resources='{"TPU": 0}' --object-store-memory=268435456;
        exec nearenough serve --ray head:6379 --data s3://vectors/data
    environment:
      <<: *variables
      NEARENOUGH_API_KEY: ${NEARENOUGH_API_KEY:?set NEARENOUGH_API_KEY to a long random key}
      NEARENOUGH_READ_KEY: ${NEARENOUGH_READ_KEY:-}
      NEARENOUGH_REPLICAS: "2"
      NEARENOUGH_ACTORS: "4"
    networks: [cluster, outside]
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["api:/data"]
    stop_grace_period: 30s
    depends_on:
      store: {condition: service_healthy}
      worker-1: {condition: service_healthy}
      worker-2: {condition: service_healthy}

networks:
  cluster: {internal: true}
  outside: {}

volumes:
  objects:
  worker-1:
  worker-2:
  api:
