# Kafka, the job, the planner, a BGP feed, and three VPs that probe a network of Linux routers. See docs/fleet.md.
#
# No probe can leave: a VP's default route is a cable into `lab`, which is on no Docker network, and its only other
# interface is on `bus`, which is internal.

x-health: &health
  interval: 2s
  timeout: 10s
  retries: 3
  start_period: 5m

x-bdrflow: &bdrflow
  # Every service builds it, from one cache. Compose 1 would try to pull an image that another service builds.
  build: &build
    context: ..
    dockerfile: compose/images/bdrflow.Dockerfile
    args: [DEBIAN_IMAGE, LAB_IMAGE, RUST_IMAGE]
  restart: unless-stopped
  environment:
    BDRFLOW_BROKERS: kafka:19092
  networks: [bus]
  cap_drop: [ALL]
  depends_on:
    kafka: { condition: service_healthy }

x-lab-build: &lab-build
  <<: *build
  target: lab

x-touched-lately: &touched-lately
  <<: *health
  test: find /tmp/health -mmin -0.5 | grep -q .

x-vp: &vp
  <<: *bdrflow
  build: *lab-build
  # Docker gives an added capability to root alone.
  user: root
  cap_add: [NET_RAW]
  # Lets the lab see this container, to plug its cable in.
  pid: service:lab
  volumes: [lab:/lab]
  healthcheck: *touched-lately
  depends_on:
    lab: { condition: service_healthy }
    planner: { condition: service_healthy }

x-monitoring: &monitoring
  profiles: [monitoring]
  build: *lab-build
  restart: unless-stopped
  networks: [bus, published]
  cap_drop: [ALL]
  tmpfs: ["/data:mode=1777"]

services:
  kafka:
    build:
      context: images
      dockerfile: kafka.Dockerfile
      args: [KAFKA_IMAGE]
    restart: unless-stopped
    networks: [bus, published]
    ports: ["127.0.0.1:9092:9092"]
    volumes: [kafka:/var/lib/kafka/data]
    cap_drop: [ALL]
    healthcheck:
      <<: *health
      # Kafka's own tools would start a JVM at each check.
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/19092"]

  job:
    <<: *bdrflow
    # The port is published on the host's loopback alone.
    command: bdrflow run --http 0.0.0.0:8080 --http-no-password ${RUN_FLAGS:-}
    networks: [bus, published]
    ports: ["127.0.0.1:${BDRFLOW_HTTP_PORT:-8080}:8080"]
    healthcheck:
      <<: *health
      # The image has no curl.
      test:
        - CMD
        - bash
        - -c
        - exec 3<>/dev/tcp/127.0.0.1/8080 && printf 'GET /readyz HTTP/1.0\r\nHost:127.0.0.1\r\n\r\n' >&3 && grep -q '^HTTP/1.. 200' <&3

  planner:
    <<: *bdrflow
    # The lab is small and idle, so it can take a short cycle and quick alias rounds.
    command: bdrflow plan --cycle-interval 10m --alias-rounds 2 --alias-interval 2s --health-file /tmp/health
    healthcheck: *touched-lately

  bgp:
    <<: *bdrflow
    command: bdrflow bgp --bmp 0.0.0.0:11019
    healthcheck:
      <<: *health
      # Port 11019 is listening. A connection would be taken for a router's.
      test: grep -q ':2B0B 00000000:0000 0A' /proc/net/tcp

  # These three start with `--profile monitoring`.

  alert:
    <<: *bdrflow
    profiles: [monitoring]
    command: bdrflow alert --alertmanager http://alertmanager:9093
    depends_on:
      job: { condition: service_healthy }

  alertmanager:
    <<: *monitoring
    command: prometheus-alertmanager --config.file /etc/alertmanager.yml --storage.path /data --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    extra_hosts: ["host.docker.internal:host-gateway"]
    volumes: ["${ALERTMANAGER_CONFIG:-./monitoring/alertmanager.yml}:/etc/alertmanager.yml:ro"]

  prometheus:
    <<: *monitoring
    command: prometheus --config.file /etc/bdrflow/prometheus.yml --storage.tsdb.path /data --storage.tsdb.retention.size 256MB
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./monitoring:/etc/bdrflow:ro"]

  # The services below stand in for the real world.

  lab:
    build: *lab-build
    command: lab serve
    environment:
      # A network whose every border can be inferred rightly, which the test needs.
      LAB_SEED: ${LAB_SEED:-1}
    restart: unless-stopped
    network_mode: none
    # Making network namespaces takes mounts, which Docker's AppArmor profile forbids.
    user: root
    cap_add: [NET_ADMIN, SYS_ADMIN]
    security_opt: [apparmor=unconfined]
    tmpfs: [/run]
    volumes: [lab:/lab]
    healthcheck:
      <<: *health
      test: test -e /run/ready

  collector:
    <<: *bdrflow
    build: *lab-build
    command: lab-collector bgp 11019
    volumes: [lab:/lab:ro]
    healthcheck:
      <<: *health
      test: cd /lab/world && lab-router established
    depends_on:
      lab: { condition: service_healthy }
      bgp: { condition: service_healthy }

  vp0:
    <<: *vp
    command: lab-vp vp0
  vp1:
    <<: *vp
    command: lab-vp vp1
  vp2:
    <<: *vp
    command: lab-vp vp2

networks:
  bus:
    internal: true
  # Docker publishes no port from an internal network. Nothing that probes is on this one.
  published: {}

volumes:
  kafka: {}
  lab: {}
