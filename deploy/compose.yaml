# A scheduler and workers on one host, and a job to run on them. No port is published.
# See docs/deployment.md.

x-container: &container
  image: aaa-batch:0.2.0
  user: "${AAA_USER:?set it to the UID:GID that owns the data and the TLS files}"
  init: true
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  secrets: [ca.crt, tls.crt, tls.key]

x-data: &data
  type: bind
  source: "${AAA_DATA:?set it to the folder that holds the store}"
  target: /data

# Passed on from the caller's environment, where they are set.
x-object-store: &object-store
  - AWS_ACCESS_KEY_ID
  - AWS_SECRET_ACCESS_KEY
  - AWS_SESSION_TOKEN
  - AWS_REGION
  - AWS_ENDPOINT_URL

services:
  scheduler:
    <<: *container
    command: [aaa-node, scheduler, "scheduler:8786"]
    restart: unless-stopped

  worker:
    <<: *container
    command: [aaa-node, worker, "scheduler:8786", --memory-limit, 2GiB]
    environment: *object-store
    volumes: [*data, "cache:/cache"]
    depends_on: [scheduler]
    restart: unless-stopped  # a worker exits when it loses the scheduler
    deploy:
      replicas: 2

  job:
    <<: *container
    command: [aaa-node, fit, "scheduler:8786", --config, /etc/aaa/job.toml]
    environment: *object-store
    volumes: [*data, "cache:/cache", "${AAA_JOB:-./job.toml}:/etc/aaa/job.toml:ro"]
    depends_on: [scheduler]
    profiles: [job]  # not started by `up`

volumes:
  cache: {}

secrets:
  ca.crt: {file: "${AAA_TLS_DIR:-./tls}/ca.crt"}
  tls.crt: {file: "${AAA_TLS_DIR:-./tls}/tls.crt"}
  tls.key: {file: "${AAA_TLS_DIR:-./tls}/tls.key"}
