if HAVE_CMOCKA
# A unit test is one file, tests/unit/NAME.c, named in its folder's local.mk.
check_PROGRAMS += $(unit_tests)
TESTS = $(unit_tests)
LDADD += $(CMOCKA_LIBS)
endif

EXTRA_DIST += tests/unit/unit.h

check_PROGRAMS += tests/tierd-faulty
tests_tierd_faulty_SOURCES = $(tierd_SOURCES) tests/support/faults.c
tests_tierd_faulty_LDADD = $(LDADD) -ldl

unit_tests += tests/unit/test_common tests/unit/test_daemon_config tests/unit/test_signature
EXTRA_DIST += tests/fixtures

include tests/fuzz/local.mk

check_PROGRAMS += tests/broker
tests_broker_SOURCES = tests/support/broker.c
tests_broker_LDADD = $(DEPS_LIBS) -ldl

# TIERD_BROKER=HOST:PORT, or TIERD_KAFKA_LIBS=FOLDER, runs it against a real broker.
check-cluster: all tests/broker$(EXEEXT) tests/tierd-faulty$(EXEEXT)
	TIERD_BUILD=$(abs_builddir) /usr/bin/python3 -B -m pytest -q -p no:cacheprovider \
		$(srcdir)/tests/cluster
.PHONY: check-cluster

# BENCH="NAME... OPTION..." chooses what to measure; BENCH=--help lists them.
bench: all
	TIERD_BUILD=$(abs_builddir) $(srcdir)/tests/python -m bench $(BENCH)
.PHONY: bench
