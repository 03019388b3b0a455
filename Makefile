# Everything here builds with SoapySDR, and installs the Debian packages that it lacks.

CARGO := cargo
SOAPY := --features soapy
PYTHON := target/python/bin
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)

# Without --no-install-recommends, SoapySDR brings the uhd and remote modules, which broadcast.
BUILD_PACKAGES := g++ pkg-config libsoapysdr-dev
LAB_PACKAGES := $(BUILD_PACKAGES) soapysdr0.8-module-hackrf soapysdr0.8-module-rtlsdr soapysdr0.8-module-airspy \
	soapysdr-tools rtl-sdr iproute2 dropbear-bin openssh-client
TEST_PACKAGES := chromium-headless-shell openssl iputils-ping
# These bring services, so they are only unpacked.
UNPACKED_PACKAGES := direwolf mosquitto prometheus systemd

define need
@missing=$$(for p in $(1); do dpkg-query -W -f='$${Status}' $$p 2>/dev/null | grep -q 'ok installed' || echo $$p; done); \
[ -z "$$missing" ] || { $(SUDO) apt-get update -qq && \
	$(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $$missing; }
endef

.PHONY: build install lab-packages packages test lint life lab bench soak deb test-arm

build:
	$(call need,$(BUILD_PACKAGES))
	$(CARGO) build --release --locked $(SOAPY)

install:
	$(call need,$(BUILD_PACKAGES) soapysdr0.8-module-hackrf soapysdr0.8-module-rtlsdr)
	$(CARGO) install --locked --path . $(SOAPY)

# The lab's USRP needs the uhd module. Installed, it would broadcast whenever any program searched for a radio.
# So it is only unpacked, and the lab loads it in an empty network namespace. libuhd alone does nothing.
UHD_MODULE := target/uhd/libuhdSupport.so
UHD_PACKAGE := soapysdr0.8-module-uhd

$(UHD_MODULE):
	rm -rf $(@D) && mkdir -p $(@D)
	cd $(@D) && { apt-get download -qq $(UHD_PACKAGE) || { $(SUDO) apt-get update -qq && apt-get download -qq $(UHD_PACKAGE); }; }
	cd $(@D) && dpkg-deb --extract *.deb . && cp usr/lib/*/SoapySDR/modules*/$(@F) .

lab-packages: $(UHD_MODULE)
	$(call need,$(LAB_PACKAGES) $$(dpkg-deb --field $(<D)/*.deb Depends | grep -o 'libuhd[0-9.]*'))

packages: lab-packages
	@unpack() { packaging/unpack-tools target/tools $(UNPACKED_PACKAGES) >target/tools.txt; }; \
		unpack || { $(SUDO) apt-get update -qq && unpack; }
	$(call need,$(TEST_PACKAGES) $$(cat target/tools.txt))

# A test that needs a program or the off-air data is marked as ignored, and is run here if it can be.
# The others of that kind are listed as skipped, and so are those that take minutes.
SKIPPED_TESTS := for_minutes $(if $(wildcard ../shared/recordings),,off_air)

test: lab-packages lint
	$(MAKE) --no-print-directory packages & $(CARGO) test --locked $(SOAPY) --no-run && wait $$!
	$(CARGO) test --locked $(SOAPY) -- --include-ignored $(addprefix --skip ,$(SKIPPED_TESTS))
	$(CARGO) test --locked $(SOAPY) --test cli -- $(SKIPPED_TESTS)
	$(CARGO) test --locked $(SOAPY) --test life
	$(CARGO) test --locked $(SOAPY) --test lab -- --short --jobs 4

$(PYTHON)/mypy:
	$(call need,python3-venv)
	python3 -m venv $(dir $(PYTHON))
	$(PYTHON)/pip install --quiet --disable-pip-version-check 'ruff~=0.14.0' 'mypy~=1.18.0'

lint: $(PYTHON)/mypy
	$(call need,$(BUILD_PACKAGES))
	$(PYTHON)/ruff check --no-cache benches && $(PYTHON)/ruff format --no-cache --check --line-length 120 benches
	$(PYTHON)/mypy --strict --cache-dir target/mypy benches
	$(CARGO) fmt --all --check
	@# clippy includes `cargo check`.
	$(CARGO) clippy --locked --workspace --all-targets $(SOAPY) -- -D warnings
	@# --all-targets leaves out the lab and the lives, since `cargo test` does.
	$(CARGO) clippy --locked --workspace --test lab --test life $(SOAPY) -- -D warnings
	$(CARGO) clippy --locked --workspace --all-targets -- -D warnings
	@# The library alone, with no feature and with each.
	for feature in '' servers soapy cli; do \
		$(CARGO) clippy --locked --package idlehop-core --features "$$feature" -- -D warnings || exit; done

# make life [ARGS="--seed 7"]
life:
	$(call need,$(BUILD_PACKAGES))
	$(CARGO) test --locked $(SOAPY) --test life -- $(ARGS)

# make lab [DONGLES=bench.toml] [ARGS="--short hackrf"]
lab: lab-packages
	$(CARGO) test --locked $(SOAPY) --test lab -- $(if $(DONGLES),--dongles $(abspath $(DONGLES))) $(ARGS)

bench: lab-packages
	$(call need,gnuradio libliquid-dev time iputils-ping)
	$(CARGO) bench --locked $(SOAPY) --bench sense --bench policy --bench agent --bench modem --bench link --bench watch
	for flags in "--radio usrp" "--radio hackrf --bytes 500000"; do \
		unshare --map-root-user --net python3 benches/ip.py target/release/idlehop $$flags || exit; done
	$(CC) -O2 benches/liquid_modem.c -o target/liquid_modem -lliquid -lm && target/liquid_modem
	$(CARGO) test --locked $(SOAPY) --lib --test cli -- --nocapture --include-ignored of_ten_thousand off_air_recordings_hold
	$(CARGO) test --release --locked $(SOAPY) --test lab -- --cost

soak:
	$(MAKE) --no-print-directory life ARGS="--lives 1000"
	$(CARGO) test --locked $(SOAPY) --test cli -- --ignored for_minutes
	$(CARGO) bench --locked $(SOAPY) --bench agent -- soak

NATIVE := $(shell dpkg --print-architecture)
ARCH := $(NATIVE)
ARM_PACKAGES := gcc gcc-aarch64-linux-gnu libc6-dev libc6-dev-arm64-cross pkg-config qemu-user

# make deb [ARCH=arm64]
deb:
ifeq ($(ARCH),$(NATIVE))
	$(call need,$(BUILD_PACKAGES) dpkg-dev)
	packaging/build-deb
else ifeq ($(ARCH),arm64)
	$(call need,$(ARM_PACKAGES) dpkg-dev)
	packaging/for-arm64 packaging/build-deb
else
	$(error ARCH must be arm64 or this machine's own, $(NATIVE))
endif

# These keep pace with the wall clock, which an emulator cannot promise.
REAL_TIME_TESTS := link::kiss:: telemetry::mqtt:: telemetry::web:: systemd_hears_of the_watchdog_starves a_killed_and_torn_log \
	state_survives_a_kill ctrl_c_stops_cleanly in_real_time
# Without binfmt_misc, idlehop cannot start its own radio process.
UNRUNNABLE_TESTS := a_radio_that_cannot_be_had with_no_radio

test-arm:
	$(call need,$(ARM_PACKAGES))
	packaging/for-arm64 $(CARGO) test --locked $(SOAPY) --no-fail-fast -- \
		$(addprefix --skip ,$(REAL_TIME_TESTS) $(UNRUNNABLE_TESTS))
