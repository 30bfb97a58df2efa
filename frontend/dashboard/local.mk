libtierd_a_SOURCES += frontend/dashboard/page.c frontend/dashboard/page.h

# Files are joined in this order.
dashboard_files = \
	frontend/dashboard/dashboard.html \
	frontend/dashboard/dashboard.css \
	frontend/dashboard/elements.js \
	frontend/dashboard/names.js \
	frontend/dashboard/token.js \
	frontend/dashboard/api.js \
	frontend/dashboard/session.js \
	frontend/dashboard/notices.js \
	frontend/dashboard/savings.js \
	frontend/dashboard/tiers.js \
	frontend/dashboard/nodes.js \
	frontend/dashboard/response.js \
	frontend/dashboard/heat.js \
	frontend/dashboard/moves.js \
	frontend/dashboard/learned.js \
	frontend/dashboard/pins.js \
	frontend/dashboard/download.js \
	frontend/dashboard/explain.js \
	frontend/dashboard/place.js \
	frontend/dashboard/files.js \
	frontend/dashboard/main.js
dashboard_parts = $(web_files) $(dashboard_files)

frontend/dashboard/parts.inc: common/embed.sh $(dashboard_parts)
	$(AM_V_GEN)$(MKDIR_P) frontend/dashboard && ($(embed) $(dashboard_parts)) >$@.new && mv $@.new $@
frontend/dashboard/page.$(OBJEXT): frontend/dashboard/parts.inc

CLEANFILES += frontend/dashboard/parts.inc
EXTRA_DIST += $(dashboard_files)
