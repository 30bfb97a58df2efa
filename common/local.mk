libtierd_a_SOURCES += \
	common/base/buffer.c common/base/buffer.h \
	common/base/checks.c common/base/checks.h \
	common/base/checksum.c common/base/checksum.h \
	common/base/clock.h \
	common/base/error.c common/base/error.h \
	common/base/escape.c common/base/escape.h \
	common/base/files.c common/base/files.h \
	common/base/heap.c common/base/heap.h \
	common/base/hurry.c common/base/hurry.h \
	common/base/image.c common/base/image.h \
	common/base/log.c common/base/log.h \
	common/base/mac.c common/base/mac.h \
	common/base/memory.c common/base/memory.h \
	common/base/mutex.c common/base/mutex.h \
	common/base/names.c common/base/names.h \
	common/base/path.c common/base/path.h \
	common/base/pool.c common/base/pool.h \
	common/base/random.h \
	common/base/slabs.c common/base/slabs.h \
	common/base/step.c common/base/step.h \
	common/base/texts.c common/base/texts.h \
	common/base/thread.c common/base/thread.h \
	common/base/timer.h \
	common/base/url.c common/base/url.h \
	common/config/check.c \
	common/config/cluster.c common/config/cluster.h \
	common/config/config.c common/config/config.h \
	common/config/device.c common/config/device.h \
	common/config/option.c common/config/option.h \
	common/config/policy.c common/config/policy.h \
	common/config/reference.c \
	common/config/sections.h \
	common/config/server.c common/config/server.h \
	common/config/sim.c common/config/sim.h \
	common/config/tier.c common/config/tier.h \
	common/text/byte_source.c common/text/byte_source.h \
	common/text/ini.c common/text/ini.h \
	common/text/suggest.c common/text/suggest.h \
	common/text/text_reader.c common/text/text_reader.h \
	common/text/units.c common/text/units.h

# The style and the charts of both the dashboard and the simulator's report.
web_files = common/web/page.css common/web/charts.js
embed = cd $(srcdir) && $(SHELL) common/embed.sh
EXTRA_DIST += common/embed.sh $(web_files)
