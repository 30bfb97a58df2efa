AC_INIT([tierd], [0.3.0])
AC_CONFIG_SRCDIR([agent/core/placement.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_HEADERS([autoconfig.h])
AM_INIT_AUTOMAKE([foreign subdir-objects tar-ustar -Wall -Wno-portability])
AM_SILENT_RULES([yes])

AC_PROG_CC
AC_USE_SYSTEM_EXTENSIONS
AC_SYS_LARGEFILE
AM_PROG_AR
AC_PROG_RANLIB
AC_PROG_SED
AC_SEARCH_LIBS([exp], [m])

PKG_PROG_PKG_CONFIG
PKG_CHECK_MODULES([DEPS],
    [libevent_core >= 2.1.12 libevent_pthreads sqlite3 >= 3.35 libcurl jansson
     inih libxxhash >= 0.8 libssl >= 3.0 libcrypto zlib libzstd expat gsl
     libutf8proc rdkafka >= 1.6 fuse3 >= 3.14], [],
    [AC_MSG_ERROR([$DEPS_PKG_ERRORS
On Debian and Ubuntu, ./quickstart deps installs everything the build needs.])])

# Debian 12 and Ubuntu 24.04 have llhttp only as sources, in the package node-llhttp.
AC_ARG_VAR([LLHTTP_SOURCES], [the folder of llhttp's C sources, used if there is no libllhttp])
: "${LLHTTP_SOURCES:=/usr/share/llhttp}"
PKG_CHECK_MODULES([LLHTTP], [libllhttp >= 8], [build_llhttp=no], [build_llhttp=yes])
AS_IF([test $build_llhttp = yes], [
    for folder in "$LLHTTP_SOURCES" "$LLHTTP_SOURCES"/../include "$LLHTTP_SOURCES"/../include/llhttp; do
        test ! -f "$folder/llhttp.h" || LLHTTP_CFLAGS="-isystem $folder"
    done
    AS_IF([test ! -f "$LLHTTP_SOURCES/llhttp.c" || test -z "$LLHTTP_CFLAGS"],
        [AC_MSG_ERROR([llhttp is missing. Install libllhttp-dev or node-llhttp, or set
LLHTTP_SOURCES to the src folder of an llhttp release, 8 or later.])])])
DEPS_CFLAGS="$DEPS_CFLAGS $LLHTTP_CFLAGS" DEPS_LIBS="$DEPS_LIBS $LLHTTP_LIBS"
AM_CONDITIONAL([BUILD_LLHTTP], [test $build_llhttp = yes])

AC_ARG_WITH([systemd],
    [AS_HELP_STRING([--without-systemd], [do not report readiness to systemd])])
AS_IF([test "$with_systemd" != no],
    [PKG_CHECK_MODULES([SYSTEMD], [libsystemd],
        [AC_DEFINE([HAVE_SYSTEMD], [1], [Define to report readiness to systemd.])
         DEPS_CFLAGS="$DEPS_CFLAGS $SYSTEMD_CFLAGS" DEPS_LIBS="$DEPS_LIBS $SYSTEMD_LIBS"],
        [AS_IF([test "$with_systemd" = yes], [AC_MSG_ERROR([libsystemd is missing])],
            [AC_MSG_WARN([without libsystemd, a unit of Type=notify will not start])])])])

AC_MSG_CHECKING([whether xxHash can choose its vector instructions at run time])
saved_CFLAGS=$CFLAGS saved_LIBS=$LIBS
CFLAGS="$CFLAGS $DEPS_CFLAGS" LIBS="$LIBS $DEPS_LIBS"
AC_LINK_IFELSE(
    [AC_LANG_PROGRAM([#include <xxh_x86dispatch.h>], [return !XXH3_128bits("", 0).low64;])],
    [AC_DEFINE([HAVE_XXH_DISPATCH], [1], [Define if xxHash has its x86 dispatcher.])
     AC_MSG_RESULT([yes])],
    [AC_MSG_RESULT([no])])
CFLAGS=$saved_CFLAGS LIBS=$saved_LIBS

AC_ARG_WITH([systemdsystemunitdir],
    [AS_HELP_STRING([--with-systemdsystemunitdir=DIR],
        [where the unit goes @<:@PREFIX/lib/systemd/system@:>@])],
    [AS_CASE([$withval], [/*], [], [AC_MSG_ERROR([the unit's folder must be an absolute path])])],
    [with_systemdsystemunitdir='${prefix}/lib/systemd/system'])
AC_SUBST([systemdsystemunitdir], [$with_systemdsystemunitdir])

dnl Debian's inih takes its limits at run time; elsewhere they are compiled in.
AC_CHECK_DECLS([ini_max_line], [], [], [[#include <ini.h>]])

PKG_CHECK_MODULES([CMOCKA], [cmocka], [have_cmocka=yes], [have_cmocka=no])
AM_CONDITIONAL([HAVE_CMOCKA], [test "$have_cmocka" = yes])

AC_ARG_ENABLE([werror],
    [AS_HELP_STRING([--enable-werror], [treat compiler warnings as errors])])
AS_IF([test "$enable_werror" = yes], [AC_SUBST([WERROR], [-Werror])])

AC_ARG_WITH([sanitizer],
    [AS_HELP_STRING([--with-sanitizer=LIST], [build with -fsanitize=LIST])])
AS_IF([test -n "$with_sanitizer" && test "$with_sanitizer" != no],
    [AC_SUBST([SANITIZE],
        ["-fsanitize=$with_sanitizer -fno-sanitize-recover=all -fno-omit-frame-pointer"])])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
