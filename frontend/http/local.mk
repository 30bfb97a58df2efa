libtierd_a_SOURCES += \
	frontend/http/connection.c \
	frontend/http/exchange.c \
	frontend/http/limiter.c frontend/http/limiter.h \
	frontend/http/loop.c \
	frontend/http/parser.c frontend/http/parser.h \
	frontend/http/reply.c \
	frontend/http/server.c frontend/http/server.h \
	frontend/http/state.h \
	frontend/http/timeouts.c frontend/http/timeouts.h \
	frontend/http/wire.c frontend/http/wire.h

# Where the system has llhttp only as sources, they are built in.
if BUILD_LLHTTP
libtierd_a_LIBADD = frontend/http/llhttp-api.o frontend/http/llhttp-http.o \
	frontend/http/llhttp-llhttp.o
CLEANFILES += $(libtierd_a_LIBADD)
frontend/http/llhttp-%.o: $(LLHTTP_SOURCES)/%.c
	@$(MKDIR_P) frontend/http
	$(AM_V_CC)$(CC) $(DEPS_CFLAGS) $(CPPFLAGS) $(SANITIZE) $(CFLAGS) -DLLHTTP_STRICT_MODE=1 -w \
		-c -o $@ $<
endif
