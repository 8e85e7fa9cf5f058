# Installing, and the two packages.
PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share

MANUAL := $(BUILD)/manual
STAGE := $(abspath $(BUILD))/debian
to = "$(DESTDIR)$(1)"
refresh_loader := @[ -n "$(DESTDIR)" ] || [ "$$(id -u)" != 0 ] || PATH="$$PATH:/sbin" ldconfig

# Installs the library $(1), which needs the libraries $(2), with the description $(3).
define install_library
	install -D -m 644 $(BUILD)/lib$(1).a $(call to,$(LIBDIR)/lib$(1).a)
	install -m 644 $(BUILD)/lib$(1).so.$(ABI) $(call to,$(LIBDIR)/lib$(1).so.$(ABI))
	ln -sf lib$(1).so.$(ABI) $(call to,$(LIBDIR)/lib$(1).so)
	tools/install/write-pkg-config $(1) "$(3)" $(VERSION) "$(PREFIX)" "$(LIBDIR)" "$(INCLUDEDIR)" "$(2)" | \
	    install -D -m 644 /dev/stdin $(call to,$(LIBDIR)/pkgconfig/$(1).pc)
endef
library_files = pkgconfig/$(1).pc $(addprefix lib$(1).,a so so.$(ABI))

.PHONY: install uninstall deb wheel

install: all $(MANUAL)/pfmt.1 ## install below PREFIX, within DESTDIR
	install -D -m 755 $(BUILD)/pfmt $(call to,$(BINDIR)/pfmt)
	$(call install_library,pfmt,$(LIBRARIES),Signed and self-repairing containers for model checkpoints)
	$(call install_library,pfmt-core,$(CORE_LIBRARIES),The part of libpfmt that verifies and reads a .pdm)
	install -D -m 644 -t $(call to,$(INCLUDEDIR)/pfmt) libpfmt/include/pfmt/*.h
	install -D -m 644 -t $(call to,$(DATADIR)/man/man1) $(MANUAL)/*.1
	install -D -m 644 $(MANUAL)/bash $(call to,$(DATADIR)/bash-completion/completions/pfmt)
	install -D -m 644 $(MANUAL)/zsh $(call to,$(DATADIR)/zsh/$(ZSH_FOLDER)/_pfmt)
	install -D -m 644 $(MANUAL)/fish $(call to,$(DATADIR)/fish/vendor_completions.d/pfmt.fish)
	$(refresh_loader)

uninstall: ## remove what was installed there
	rm -f $(call to,$(BINDIR)/pfmt)
	rm -f $(foreach name,$(foreach library,$(LIBRARY_NAMES),$(call library_files,$(library))),$(call to,$(LIBDIR)/$(name)))
	rm -f $(foreach path,$(wildcard libpfmt/include/pfmt/*.h),$(call to,$(INCLUDEDIR)/pfmt/$(notdir $(path))))
	[ ! -d $(call to,$(INCLUDEDIR)/pfmt) ] || rmdir --ignore-fail-on-non-empty $(call to,$(INCLUDEDIR)/pfmt)
	rm -f $(call to,$(DATADIR)/man/man1)/pfmt.1 $(call to,$(DATADIR)/man/man1)/pfmt-*.1
	rm -f $(call to,$(DATADIR)/bash-completion/completions/pfmt) $(call to,$(DATADIR)/zsh/$(ZSH_FOLDER)/_pfmt)
	rm -f $(call to,$(DATADIR)/fish/vendor_completions.d/pfmt.fish)
	$(refresh_loader)

ZSH_FOLDER ?= site-functions

deb: all $(MANUAL)/pfmt.1 ## build a Debian package in build/dist
	$(packages) dpkg-dev
	rm -rf $(STAGE)
	@$(MAKE) --silent install DESTDIR=$(STAGE) PREFIX=/usr ZSH_FOLDER=vendor-completions \
	    LIBDIR=/usr/lib/$$(dpkg-architecture --query DEB_HOST_MULTIARCH)
	tools/install/write-deb $(VERSION) $(ABI) $(STAGE) $(BUILD)/dist

# auditwheel copies in the libraries that a machine with only Python would lack.
wheel: all ## build a Python wheel in build/dist
	$(packages) python3-venv
	@tools/scripts/install-python $(VENV)-wheel tools/python/requirements.txt
	rm -rf $(BUILD)/wheel $(BUILD)/dist/*.whl
	BUILD=$(BUILD) $(VENV)-wheel/bin/hatchling build --target wheel --directory $(BUILD)/wheel
	PATH="$(abspath $(VENV))-wheel/bin:$$PATH" auditwheel repair --wheel-dir $(BUILD)/dist $(BUILD)/wheel/*.whl

$(MANUAL)/pfmt.1: $(BUILD)/pfmt tools/install/write-manual tools/install/manual.awk
	@tools/install/write-manual $< $(@D)
