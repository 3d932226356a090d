#!/bin/sh
# Written by `bdrflow simulate --lab`. Run it as root. LAB is the prefix of the namespaces' names.
set -eu
LAB=${LAB:-lab}

# configure NAMESPACE [SYSCTL=VALUE]...: sets those and the common ones, then runs standard input through `ip`.
# shellcheck disable=SC2016,SC2317
configure() {
  namespace=$LAB-$1
  shift
  ip netns exec "$namespace" sh -euc '
    cd /proc/sys/net
    echo 0 > ipv4/icmp_ratemask
    echo 0 > ipv4/icmp_ratelimit
    echo > ipv6/icmp/ratemask
    for device in ipv4/conf/*; do
      echo 0 > "$device/rp_filter"
      echo 0 > "$device/send_redirects"
      echo 1 > "$device/accept_source_route"
    done
    for device in ipv6/conf/*; do
      echo 0 > "$device/accept_dad"
      echo 0 > "$device/router_solicitations"
    done
    for setting; do echo "${setting#*=}" > "${setting%=*}"; done
    exec ip -batch -' sh "$@"
}
