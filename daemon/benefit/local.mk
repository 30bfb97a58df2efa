libtierd_a_SOURCES += \
	daemon/benefit/ledger.c daemon/benefit/ledger.h \
	daemon/benefit/shadows.c daemon/benefit/shadows.h
