# shellcheck shell=bash
# A Docker daemon for one test: its own network namespace with no link to the outside, its own data, its own socket.

# start_docker DIR: sets DOCKER_HOST.
start_docker() {
    echo '{}' >"$1/daemon.json"
    mkdir "$1/run"
    # With a /run of its own it starts its own containerd, and cannot meet the host's.
    # shellcheck disable=SC2016
    unshare --net --mount sh -ec '
        ip link set lo up
        mount --bind "$1/run" /run
        exec dockerd --config-file "$1/daemon.json" --data-root "$1/data" --host "unix://$1/docker.sock"' \
        sh "$1" >"$1/dockerd.log" 2>&1 &
    dockerd=$!
    export DOCKER_HOST=unix://$1/docker.sock
    unset DOCKER_CONTEXT DOCKER_TLS_VERIFY
    for _ in $(seq 240); do
        docker info >/dev/null 2>&1 && return
        kill -0 "$dockerd" 2>/dev/null || break
        sleep 0.5
    done
    tail "$1/dockerd.log" >&2
    return 1
}

stop_docker() {
    [ -z "${dockerd:-}" ] || { kill "$dockerd" && wait "$dockerd"; } || true
}

# Runs a command where the stack's published ports are.
on_docker_host() {
    nsenter --target "$dockerd" --net "$@"
}
