# `make install PREFIX=...` and `make dist`.
VERSION := $(shell sed -n 's/.*AU_VERSION "\(.*\)"/\1/p' include/auricle_version.h)
ROOT = $(DESTDIR)$(PREFIX)
ENGINE_HEADERS := $(wildcard base/*.h nn/*.h) $(addprefix kernels/,kernels.h device.h process_group.h team.h) \
	$(addprefix dsp/,fft.h itd.h) $(addprefix sphere/,direction.h barycentric.h gaussian_process.h harmonics.h named_layouts.h) \
	$(addprefix data/,cache.h collection.h features.h hrtf.h layout.h magnitudes.h pose.h renderer.h sofa.h) \
	eval/held_out.h $(addprefix models/,model.h plugin.h upsampler.h)
SHIPPED := Makefile install.mk README.md CHANGELOG.md CITATION.cff CONTRIBUTING.md pyproject.toml setup.py MANIFEST.in \
	.ci .clang-format .clang-tidy .gitignore $(FOLDERS) cli cmake configs docs examples include python scripts tests tools web weights

.PHONY: install dist

# `train` is a common name, so its links never replace somebody else's file.
link_train = if [ -e "$(ROOT)/$(2)" ] && [ "$$(readlink "$(ROOT)/$(2)")" != $(1) ]; then \
	echo "warning: $(ROOT)/$(2) is not Auricle's, so it stays; use 'auricle train'" >&2; else ln -sf $(1) "$(ROOT)/$(2)"; fi

install: all
	@for folder in bin lib/pkgconfig lib/cmake/Auricle include/auricle share/auricle share/doc/auricle share/man/man1 \
		share/bash-completion/completions share/zsh/site-functions; do \
		mkdir -p "$(ROOT)/$$folder" || exit 1; done
	install -m 755 $(BUILD)/bin/auricle "$(ROOT)/bin"
	@$(call link_train,auricle,bin/train)
	install -m 644 $(LIBRARY) $(SHARED) $$(ls $(BUILD)/lib/libauricle_*.so 2>/dev/null) "$(ROOT)/lib"
	ln -sf $(notdir $(SHARED)) "$(ROOT)/lib/libauricle.so"
	install -m 644 include/*.h "$(ROOT)/include" && cp --parents $(ENGINE_HEADERS) "$(ROOT)/include/auricle"
	tar -c --exclude=__pycache__ --exclude='*.so' --exclude='*.egg-info' configs weights scripts examples python web | tar -x --no-same-owner -C "$(ROOT)/share/auricle"
	cp -r README.md CHANGELOG.md docs "$(ROOT)/share/doc/auricle"
	tools/make_manual.sh $(BUILD)/bin/auricle >"$(ROOT)/share/man/man1/auricle.1"
	@$(call link_train,auricle.1,share/man/man1/train.1)
	$(BUILD)/bin/auricle completion bash >"$(ROOT)/share/bash-completion/completions/auricle"
	@$(call link_train,auricle,share/bash-completion/completions/train)
	$(BUILD)/bin/auricle completion zsh >"$(ROOT)/share/zsh/site-functions/_auricle"
	@printf '%s\n' "prefix=$(subst $() ,\ ,$(PREFIX))" '' 'Name: auricle' 'Version: $(VERSION)' \
		'Description: Networks for head-related transfer functions and binaural audio' 'Requires: libcjson' \
		'Cflags: -I$${prefix}/include -I$${prefix}/include/auricle' \
		'Libs: -L$${prefix}/lib -Wl,-rpath,$${prefix}/lib -lauricle' \
		'Libs.private: -fopenmp $(LDLIBS)' >"$(ROOT)/lib/pkgconfig/auricle.pc"
	install -m 644 cmake/AuricleConfig.cmake "$(ROOT)/lib/cmake/Auricle"
	sed 's/@VERSION@/$(VERSION)/' cmake/AuricleConfigVersion.cmake.in >"$(ROOT)/lib/cmake/Auricle/AuricleConfigVersion.cmake"

dist:
	@mkdir -p $(BUILD)
	tar -czf $(BUILD)/auricle-$(VERSION).tar.gz --exclude=__pycache__ --owner=0 --group=0 --sort=name \
		--transform 's,^,auricle-$(VERSION)/,' $(SHIPPED)
