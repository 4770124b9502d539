# PG_CONFIG chooses the server. CONTRIBUTING.md describes the targets.
PG_CONFIG ?= pg_config
export PG_CONFIG DESTDIR

.PHONY: all install uninstall package demo test soak bench fuzz lint clean installcheck installcheck-with-kafka clean-with-kafka

all:
	@scripts/build.sh

install uninstall:
	@scripts/install.sh $@

package: all
	@scripts/package.sh

demo:
	@scripts/run.sh demo

test:
	@scripts/run.sh test $(TESTS)

soak bench:
	@scripts/run.sh $@ $(ARGS)

fuzz:
	@scripts/run.sh fuzz

lint:
	@scripts/run.sh lint

clean:
	@scripts/run.sh clean

# The C extension's names.
installcheck installcheck-with-kafka: test
clean-with-kafka: clean
