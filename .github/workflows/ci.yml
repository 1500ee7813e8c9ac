name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    # The release on which the FEniCS install script is known to work.
    container: python:3.11-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - name: Let git read the checkout from inside the container
        run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run
