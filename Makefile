# Each target installs what it needs. See docs/development.md.

SETUP := .ci/setup
PYTHON := .venv/bin/python
PYTEST := $(if $(filter 0,$(shell id -u)),,sudo --preserve-env=PATH,HOME) $(PYTHON) -m pytest -c .ci/pytest.ini --rootdir . tools
DNSVANE := target/release/dnsvane
# A toolchain that .ci/setup has just installed is not yet on the path.
export PATH := $(PATH):$(HOME)/.cargo/bin

.PHONY: build demo test test-system lint deb fixtures bench bench-live paper fuzz

build:
	$(SETUP) build
	cargo build --release --locked

demo: build
	$(DNSVANE) read fixtures/demo.pcap.xz -o out --resolver 192.0.2.53=2001:db8::53
	$(DNSVANE) explain out

test:
	$(SETUP) build
	cargo test --locked

test-system: build
	$(SETUP) python system
	$(PYTEST) -m 'not long'
	$(PYTEST) -m long --numprocesses 4

lint:
	$(SETUP) build python
	cargo fmt --all --check
	cargo fmt --manifest-path capture/fuzz/Cargo.toml --check
	cargo clippy --locked --all-targets -- -D warnings
	cargo clippy --locked -p dnsvane --no-default-features -- -D warnings
	cargo clippy --locked --manifest-path capture/fuzz/Cargo.toml --target-dir target -- -D warnings
	$(PYTHON) -m ruff check
	$(PYTHON) -m ruff format --check
	$(PYTHON) -m mypy --strict tools/dnsvane/benches tools/spark/dnsvane_spark

deb: build
	tools/dnsvane/packaging/build-deb $(DNSVANE) target/debian

fixtures: build
	target/release/dnsvane-synth demo | xz -9 > fixtures/demo.pcap.xz

bench: build
	$(SETUP) python bench
	$(PYTHON) tools/dnsvane/benches/files.py

bench-live: build
	$(SETUP) python bench
	$(if $(filter 0,$(shell id -u)),,sudo) $(PYTHON) tools/dnsvane/benches/live.py

paper:
	$(SETUP) build
	cargo run --release --locked --example paper

FUZZ_SECONDS := 600
fuzz:
	$(SETUP) build fuzz
	capture/fuzz/run $(FUZZ_SECONDS)
