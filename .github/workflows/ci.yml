name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - run: rustup toolchain install 1.95 --profile default && rustup default 1.95
      # Ubuntu's profile keeps slapd out of the tests' folders.
      - run: sudo apt-get update && sudo apt-get install -y slapd && sudo apparmor_parser -R /etc/apparmor.d/usr.sbin.slapd
      # With the job "browser", this is all of .ci/run.
      - run: scripts/test
      - run: scripts/lint

  postgres:
    strategy:
      fail-fast: false
      matrix:
        version: [13, 18]
    # This image has conda, which the script needs.
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      # Ubuntu's profile keeps slapd out of the tests' folders.
      - run: sudo apt-get update && sudo apt-get install -y slapd && sudo apparmor_parser -R /etc/apparmor.d/usr.sbin.slapd
      - run: scripts/check-postgres ${{ matrix.version }}

  active-directory:
    # Samba needs root.
    runs-on: ubuntu-24.04
    container: rust:1.95-bookworm
    steps:
      - uses: actions/checkout@v5
      - run: scripts/check-active-directory

  upgrade:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
        with:
          # The last release is built from the history.
          fetch-depth: 0
      - run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      - run: scripts/check-upgrade

  migrations:
    runs-on: ubuntu-24.04
    services:
      postgres:
        image: postgres:17
        env:
          POSTGRES_HOST_AUTH_METHOD: trust
        ports: ["5432"]
        options: --health-cmd "pg_isready -h 127.0.0.1" --health-interval 2s --health-retries 30
    steps:
      - uses: actions/checkout@v5
      - run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      - run: scripts/check-migrations
        env:
          EMS_TEST_POSTGRES_URL: postgres://postgres@127.0.0.1:${{ job.services.postgres.ports['5432'] }}

  browser:
    # Ubuntu ships Chromium only as a snap.
    runs-on: ubuntu-24.04
    container: rust:1.95-bookworm
    steps:
      - uses: actions/checkout@v5
      - run: scripts/check-console
      - run: scripts/check-sites

  windows:
    runs-on: windows-2025
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - run: rustup toolchain install 1.95 --profile default && rustup default 1.95
      - run: cargo clippy --locked --package ems-server --package emsctl -- -D warnings
      - run: scripts/package-windows
        env:
          PROFILE: dev
      - run: target/debug/ems-server.exe --check --config examples/ems.toml --database-url postgres://ems@localhost/ems

  wine:
    runs-on: ubuntu-24.04
    container:
      image: rust:1.95-bookworm
      # Something must reap the processes that Wine leaves.
      options: --init
    steps:
      - uses: actions/checkout@v5
      - run: rustup component add clippy && rustup target add x86_64-pc-windows-gnu
      - run: scripts/check-windows
        env:
          PROFILE: dev

  dependencies:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      - run: scripts/deny
