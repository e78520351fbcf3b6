# Each target installs the Debian packages that it needs. Rust itself is expected to be there.

TARGET := $(or $(CARGO_TARGET_DIR),target)
BUILD_PACKAGES := gcc g++ libc6-dev make cmake ca-certificates
PACKAGING_PACKAGES := dpkg-dev binutils
SPEECH_PACKAGES := asterisk-core-sounds-en-wav asterisk-core-sounds-ru-wav
ARCHIVE_PACKAGES := postgresql python3-venv slapd ldap-utils snmp snmptrapd chromium chromium-driver
TEST_PACKAGES := $(PACKAGING_PACKAGES) $(ARCHIVE_PACKAGES) baresip-core libpri-dev libspandsp-dev kamailio sip-tester rtpengine-daemon sox ffmpeg multimon-ng fuse3 tzdata espeak-ng tshark iproute2 util-linux systemd $(SPEECH_PACKAGES)
BENCH_PACKAGES := chromium chromium-driver postgresql sip-tester rtpengine-daemon janus libspandsp-dev multimon-ng tshark iproute2 util-linux $(SPEECH_PACKAGES)

# The C source of another load generator to use for the relay comparison; see docs/performance.md.
NGLOAD ?= $(wildcard ../shared/tools/ngload.c)
# The comparisons to run, such as relay or conference; `tocsin-bench --help` lists them. Empty means all.
# For `make fuzz`, the start of a target's name.
ONLY ?=

# The binary's tests run again on epoll, but for these, to which the media plane's back end is nothing.
ABOVE_THE_PLANE := alerting forks formats fuzz install limits monitoring pages plan radio::adapter radio::browser radio::commands radio::consoles reports routing search soak tiers tones_cli wildcard

# For `make soak`; see docs/soak.md.
SOAK_SECONDS ?= 1800
SEED ?= 1
LOAD ?= 4

# How long `make fuzz` runs each target.
FUZZ_SECONDS ?= 60

.PHONY: build-packages build package demo test-peers test fuzz soak surface formats lint-tools lint bench release-check bench-tools

build-packages:
	scripts/install-packages $(BUILD_PACKAGES)

build: build-packages
	cargo build --release --locked

package: build
	scripts/install-packages $(PACKAGING_PACKAGES)
	scripts/build-package $(TARGET)/release/tocsin $(TARGET)/package

demo:
	scripts/install-packages $(BUILD_PACKAGES) espeak-ng
	cargo build --release --locked -p tocsin -p tocsin-testkit
	$(TARGET)/release/tocsin-demo demo-data

test-peers:
	scripts/install-packages $(BUILD_PACKAGES) $(TEST_PACKAGES)
	scripts/install-s3-server

# Most tests wait for audio in real time, so more of them run at once than there are cores.
test: export RUST_TEST_THREADS ?= 4
test: test-peers
	cargo test --locked --workspace -- $(if $(TOCSIN_OUTSIDE_DATA),--include-ignored)
	TOCSIN_BACKEND=epoll cargo test --locked --workspace --test binary -- $(ABOVE_THE_PLANE:%=--skip %::)

fuzz: export RUSTC_WORKSPACE_WRAPPER := $(CURDIR)/scripts/rustc-for-fuzzing
fuzz: export TOCSIN_FUZZ_SECONDS := $(FUZZ_SECONDS)
fuzz: export TOCSIN_FUZZ_SUMMARY := $(abspath $(TARGET))/fuzz-summary
fuzz:
	scripts/install-packages $(BUILD_PACKAGES) ffmpeg espeak-ng iproute2 util-linux tzdata
	rm -f "$$TOCSIN_FUZZ_SUMMARY"
	cargo test --locked --workspace --tests --no-fail-fast -- fuzz::$(ONLY); status=$$?; cat "$$TOCSIN_FUZZ_SUMMARY" && exit $$status

soak:
	scripts/install-packages $(BUILD_PACKAGES) fuse3 iproute2 util-linux
	cargo build --release --locked -p tocsin -p tocsin-soak
	$(TARGET)/release/tocsin-soak --seconds $(SOAK_SECONDS) --seed $(SEED) --load $(LOAD)

# Adds what is new to testdata/surface.txt. `formats` first makes this version's store in testdata/stores anew.
surface formats: build-packages
	TOCSIN_WRITE=$@ cargo test --locked --workspace --test binary -- formats::

lint-tools:
	scripts/install-packages $(BUILD_PACKAGES) shellcheck $(if $(shell command -v npm),,nodejs npm)

lint: lint-tools
	cargo fmt --all --check
	shellcheck .ci/run scripts/* packaging/debian/p*
	scripts/check-pages
	cargo check --locked --workspace
	cargo clippy --locked --workspace --all-targets -- -D warnings

bench-tools:
	scripts/install-packages $(BUILD_PACKAGES) $(BENCH_PACKAGES)
	cargo build --release --locked -p tocsin -p tocsin-bench
	$(if $(NGLOAD),cc -O2 -o $(TARGET)/release/ngload $(NGLOAD))

bench release-check: export TOCSIN_NGLOAD := $(if $(NGLOAD),$(TARGET)/release/ngload)

bench: bench-tools
	cargo bench --locked -p tocsin-bench --bench kernels
	$(TARGET)/release/tocsin-bench $(ONLY)

release-check: bench-tools
	$(TARGET)/release/tocsin-bench --check $(ONLY)
