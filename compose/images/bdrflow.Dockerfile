# bdrflow and bdrflow-probe. The context is the repository's root.
#
# The last stage is the production image. The stage `lab` adds the tools that the emulated network needs, and Prometheus.
ARG RUST_IMAGE=rust:1.95-bookworm
ARG DEBIAN_IMAGE=debian:bookworm-slim
ARG LAB_IMAGE=${DEBIAN_IMAGE}

# Each RUN first checks whether its base image already holds the result, as the stand-ins do.
FROM ${RUST_IMAGE} AS build
WORKDIR /src
COPY . .
RUN [ -x /out/bdrflow ] || { \
      cargo build --release --locked --package bdrflow --package bdrflow-producers && \
      install -D --strip --target-directory /out target/release/bdrflow target/release/bdrflow-probe; }

FROM ${LAB_IMAGE} AS lab
COPY compose/images/packages.txt /usr/local/share/
RUN xargs dpkg --status </usr/local/share/packages.txt >/dev/null 2>&1 || { \
      apt-get update && xargs apt-get install --yes --no-install-recommends </usr/local/share/packages.txt && \
      rm -r /var/lib/apt/lists/*; }
COPY --from=build /out/ /usr/local/bin/
COPY compose/lab/ /usr/local/bin/
USER nobody

FROM ${DEBIAN_IMAGE} AS production
RUN dpkg --status ca-certificates >/dev/null 2>&1 || { \
      apt-get update && apt-get install --yes --no-install-recommends ca-certificates && rm -r /var/lib/apt/lists/*; }
COPY --from=build /out/ /usr/local/bin/
USER nobody
