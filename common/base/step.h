/*
 * Names a point in a write, a delete or a move. In tierd this does nothing. The tests link their
 * own version, which crashes or waits at the step they choose.
 */
#pragma once

void step_reached(const char *name);
