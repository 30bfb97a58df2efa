libtierd_a_SOURCES += \
	frontend/dav/changes.c \
	frontend/dav/dav.c frontend/dav/dav.h \
	frontend/dav/live.c \
	frontend/dav/locking.c \
	frontend/dav/methods.h \
	frontend/dav/propfind.c \
	frontend/dav/proppatch.c \
	frontend/dav/xml.c frontend/dav/xml.h
