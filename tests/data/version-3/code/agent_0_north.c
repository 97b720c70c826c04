/* Written by lmikit, code format 1. See agent_0_north.h. */
#include "agent_0_north.h"

void agent_0_north_step(agent_0_north_state *state, const double *reads, double *u)
{
    (void)state;
    u[0] = -0.22910695473525095 * reads[0] - 0.9811708433375527 * reads[1] - 0.16807974457732586 * reads[2];
}
