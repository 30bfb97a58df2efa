# One non-recursive build. Each folder lists its own files in a local.mk.

AM_CPPFLAGS = -include autoconfig.h -I$(top_srcdir) -DSYSCONFDIR='"$(sysconfdir)"' $(DEPS_CFLAGS)
AM_CFLAGS = -std=gnu11 -pthread -Wall -Wextra -Wshadow -Wstrict-prototypes \
	-Wmissing-prototypes -Wformat=2 -Wvla $(WERROR) $(SANITIZE)
AM_LDFLAGS = -Wl,--as-needed
ARFLAGS = cr

# Everything but the two main()s, so that tests link the code that ships.
noinst_LIBRARIES = libtierd.a
libtierd_a_SOURCES =
LDADD = libtierd.a $(DEPS_LIBS)

bin_PROGRAMS =
check_PROGRAMS =
unit_tests =
dist_man_MANS =
BUILT_SOURCES =
CLEANFILES =
EXTRA_DIST = LICENSE quickstart pytest.ini tests/run tests/python \
	.ci/run .clang-format .clang-tidy .flake8 .gitignore \
	debian/changelog debian/control debian/copyright debian/rules debian/source/format \
	debian/tierd.prerm

include common/local.mk
include agent/local.mk
include tiers/local.mk
include tiers/s3/local.mk
include daemon/local.mk
include daemon/posix/local.mk
include frontend/local.mk
include sim/local.mk
include cli/local.mk
include etc/local.mk
include man/local.mk
include tests/local.mk

# Once installed, the README lies beside the pages that it links to.
doc_DATA = etc/README.md $(wildcard $(srcdir)/docs/*.*)
CLEANFILES += etc/README.md

etc/README.md: $(srcdir)/README.md
	$(AM_V_GEN)$(MKDIR_P) etc && $(SED) 's|](docs/|](|g' $(srcdir)/README.md >$@.new && mv $@.new $@

# Whole folders of text go into the tarball as they are.
dist-hook:
	cd $(srcdir) && tar cf - --exclude=__pycache__ docs tests/conftest.py tests/*/*.py tests/*/*.sh \
		tests/s3/tier/*.py | \
		(cd $(abs_builddir)/$(distdir) && tar xf -)
