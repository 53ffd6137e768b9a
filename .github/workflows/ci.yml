name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    # Debian, whose packages .ci/install-stack installs.
    container:
      image: node:${{ matrix.node }}-bookworm
      options: --init
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        node: [20, 24]
    steps:
      - uses: actions/checkout@v5
        with:
          # The stack tests build the first release from its commit.
          fetch-depth: 0
      # The container's root does not own the checkout.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      # Jaeger is built with Go, unless the cache has it.
      - uses: actions/setup-go@v6
        with:
          go-version: '1.26'
          cache: false
      - uses: actions/cache@v4
        with:
          path: ~/.cache/myelin
          key: stack-${{ hashFiles('.ci/install-stack') }}
      - run: bash .ci/run

  image:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - run: docker compose up --build --wait --scale service=2
      - run: curl --fail --retry 5 --retry-all-errors http://127.0.0.1:3001/health/ready
      - if: failure()
        run: docker compose logs
