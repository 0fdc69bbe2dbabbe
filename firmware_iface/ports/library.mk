# What the ports' Makefiles share. BUILD may name a folder outside the source tree.
BUILD ?= build
PORT ?= 5555

LIBRARY := ../../c
LIBRARY_SOURCES := $(wildcard $(LIBRARY)/*.c)
HEADERS := $(wildcard *.h $(LIBRARY)/*.h ../model/*.h)
WARNINGS := -std=c99 -Wall -Wextra -Wshadow -Werror

$(BUILD):
	mkdir -p $@

clean:
	rm -rf $(BUILD)

.PHONY: all run size clean
.DEFAULT_GOAL := all
