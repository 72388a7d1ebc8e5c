# Builds new_model.so against an installed Auricle. If pkg-config does not find that, name its place:
#   PKG_CONFIG_PATH=PREFIX/lib/pkgconfig make
CFLAGS ?= -O2 -Wall

new_model.so: new_model.c
	@pkg-config --print-errors --exists auricle
	$(CC) $(CFLAGS) -fPIC -shared $< $(shell pkg-config --cflags --libs auricle 2>/dev/null) -o $@

.PHONY: clean
clean:
	rm -f new_model.so
