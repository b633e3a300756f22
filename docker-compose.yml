# Written by `beamhaul compose`, for Compose 1.29 and v2.
# To change the number of stations or the topology, run that command again. Other settings are in
# compose/scenario.toml. Results appear in runs/compose.
# `docker compose up live` serves a live run's page instead.
# A mount's `z` lets containers use it under SELinux.

x-container: &container
  image: ${BEAMHAUL_IMAGE:-beamhaul:0.6.0}
  init: true
  read_only: true
  cap_drop: [ALL]

x-process: &process
  <<: *container
  pull_policy: never
  depends_on:
    setup:
      condition: service_completed_successfully

x-station: &station
  <<: *process
  networks: [backhaul]
  command:
    - beamhaul
    - agent
    - --channels=/own/channels.npz
    - --keys=/own/keys.json
    - --listen=0.0.0.0:7000
    - --coordinator=ipc:///air/coordinator.sock

# In a live run, a station's container has a process for each algorithm.
x-live-station: &live-station
  <<: *process
  profiles: [live]
  networks: [backhaul]
  command:
    - beamhaul
    - agent
    - --channels=/own/channels.npz
    - --keys=/own/keys.json
    - --listen=0.0.0.0:0
    - --coordinator=ipc:///air/live-0.sock
    - --coordinator=ipc:///air/live-1.sock
    - --coordinator=ipc:///air/live-2.sock
    - --coordinator=ipc:///air/live-3.sock

services:
  # Gives each process its own channels and key, then exits. It is root only to hand them over.
  setup:
    <<: *container
    pull_policy: build
    build:
      context: .
      args:
        BASE_IMAGE: ${BEAMHAUL_BASE_IMAGE:-python:3.12-slim}
    user: "0"
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER, FSETID]
    network_mode: none
    command: [python, -m, beamhaul.deploy.container_setup]
    volumes:
      - ./compose:/input:ro,z
      - ./runs:/runs:z
      - air:/air
      - coordinator:/deployment/coordinator
      - station-0:/deployment/station-0
      - station-1:/deployment/station-1
      - station-2:/deployment/station-2
      - station-3:/deployment/station-3

  # The air and management planes use a Unix socket, so the only network is the backhaul.
  coordinator:
    <<: *process
    # matplotlib, which draws the report, needs a place for its cache.
    tmpfs: [/tmp]
    environment: {MPLCONFIGDIR: /tmp/matplotlib}
    network_mode: none
    command:
      - beamhaul
      - coordinator
      - /own/scenario.toml
      - --keys=/own/keys.json
      - --listen=ipc:///air/coordinator.sock
      - "--algorithms=s-bf,icbf,lean-bf"
      - --wait=120
      - --runs=runs/compose
      - --group-writable
    volumes:
      - coordinator:/own:ro
      - air:/air
      - ./runs:/home/beamhaul/runs:z

  station-0:
    <<: *station
    volumes:
      - station-0:/own:ro
      - air:/air:ro

  station-1:
    <<: *station
    volumes:
      - station-1:/own:ro
      - air:/air:ro

  station-2:
    <<: *station
    volumes:
      - station-2:/own:ro
      - air:/air:ro

  station-3:
    <<: *station
    volumes:
      - station-3:/own:ro
      - air:/air:ro

  # It has the coordinators, and is not on the backhaul. Its log has the page's address.
  live:
    <<: *process
    profiles: [live]
    depends_on:
      setup: {condition: service_completed_successfully}
      live-station-0: {condition: service_started}
      live-station-1: {condition: service_started}
      live-station-2: {condition: service_started}
      live-station-3: {condition: service_started}
    tmpfs: [/tmp]
    environment:
      MPLCONFIGDIR: /tmp/matplotlib
      BEAMHAUL_TOKEN: ${BEAMHAUL_TOKEN:-}
    networks: [page]
    ports: ["127.0.0.1:${BEAMHAUL_PORT:-8750}:${BEAMHAUL_PORT:-8750}"]
    stop_grace_period: 2m
    command:
      - beamhaul
      - live
      - /own/scenario.toml
      - --keys=/own/keys.json
      - "--algorithms=s-bf,icbf,lean-bf,selfish"
      - --coordinator=ipc:///air/live-0.sock
      - --coordinator=ipc:///air/live-1.sock
      - --coordinator=ipc:///air/live-2.sock
      - --coordinator=ipc:///air/live-3.sock
      - --host=0.0.0.0
      - --port=${BEAMHAUL_PORT:-8750}
      - --no-browser
      - --runs=runs/compose
      - --group-writable
    volumes:
      - coordinator:/own:ro
      - air:/air
      - ./runs:/home/beamhaul/runs:z

  live-station-0:
    <<: *live-station
    volumes:
      - station-0:/own:ro
      - air:/air:ro

  live-station-1:
    <<: *live-station
    volumes:
      - station-1:/own:ro
      - air:/air:ro

  live-station-2:
    <<: *live-station
    volumes:
      - station-2:/own:ro
      - air:/air:ro

  live-station-3:
    <<: *live-station
    volumes:
      - station-3:/own:ro
      - air:/air:ro

networks:
  backhaul:
    internal: true
  page:

volumes:
  air:
  coordinator:
  station-0:
  station-1:
  station-2:
  station-3:
