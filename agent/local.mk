libtierd_a_SOURCES += \
	agent/core/bounds.c \
	agent/core/core.h \
	agent/core/cost_function.c agent/core/cost_function.h \
	agent/core/file.h \
	agent/core/inequality.c agent/core/inequality.h \
	agent/core/inspect.c \
	agent/core/ledger.c \
	agent/core/placement.c agent/core/placement.h \
	agent/core/policy.h \
	agent/core/price.c agent/core/price.h \
	agent/core/room.c agent/core/room.h \
	agent/core/rules.c agent/core/rules.h \
	agent/core/saved_state.c \
	agent/core/sleep.c \
	agent/core/tariff.c agent/core/tariff.h \
	agent/core/temperature.c \
	agent/core/tier_agent.c \
	agent/core/warm_memory.c \
	agent/core/write_back.c \
	agent/math/array.c agent/math/array.h \
	agent/math/history.c agent/math/history.h \
	agent/math/quad.h \
	agent/math/quick_math.h \
	agent/math/ranking.c agent/math/ranking.h \
	agent/math/rule_base.c agent/math/rule_base.h \
	agent/math/rule_firing.h \
	agent/policy/clairvoyant.c \
	agent/policy/crowds.c \
	agent/policy/crowds.h \
	agent/policy/demand.c agent/policy/demand.h \
	agent/policy/followers.c agent/policy/followers.h \
	agent/policy/gdsf.c \
	agent/policy/lfu.c \
	agent/policy/lru.c \
	agent/policy/none.c \
	agent/policy/paper.c \
	agent/policy/policies.c agent/policy/policies.h \
	agent/policy/popularity.c \
	agent/policy/prefetch.c agent/policy/prefetch.h \
	agent/policy/guess_odds.c agent/policy/guess_odds.h \
	agent/policy/rl.c agent/policy/rl.h \
	agent/policy/s3fifo.c

unit_tests += \
	tests/unit/test_agent_bounds \
	tests/unit/test_agent_maths \
	tests/unit/test_agent_policies \
	tests/unit/test_agent_rl \
	tests/unit/test_agent_rules \
	tests/unit/test_agent_state
EXTRA_DIST += tests/unit/test_agent_rig.h tests/experiments/score_traces.py
