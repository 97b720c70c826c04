/* Written by lmikit, code format 1. See agent_1_south.h. */
#include "agent_1_south.h"

void agent_1_south_step(agent_1_south_state *state, const double *reads, double *u)
{
    (void)state;
    u[0] = 0.12726271234885683 * reads[0] - 0.10208090091535911 * reads[1] - 0.6835582559134807 * reads[2];
}
