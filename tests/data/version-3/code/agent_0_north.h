/*
 * Written by lmikit, code format 1.
 *
 * The controller of the agent "north".
 *
 * Sample time: 0.2, in the plant's unit of time. Call the step function once in each sample, apply u
 * at once, and hold it until the next. Start with a state of zeros.
 *
 * Sign: u is the plant's input as it stands, as in u = +Kx. Do not negate it. All signals are
 * deviations from the operating point, in the plant's units.
 *
 * Certificate: with these coefficients, in double precision, and with all agents running, the loop is
 * stable, and its H2 norm is at most 0.9755781471598471. That leaves out saturation, the time to
 * compute, and the round-off in each step.
 *
 * Delay: the links make the signals late, and this code does not. If one comes early, hold it back.
 *
 * It reads these entries of the plant's x:
 *     reads[0] = x[0], its own
 *     reads[1] = x[1], its own
 *     reads[2] = x[2], from "south", exactly 1 sample old
 * It sets these inputs of the plant:
 *     u[0] = input 0
 */
#ifndef AGENT_0_NORTH_H
#define AGENT_0_NORTH_H

#define AGENT_0_NORTH_SAMPLE_TIME 0.2
#define AGENT_0_NORTH_STATES 0
#define AGENT_0_NORTH_READS 3
#define AGENT_0_NORTH_INPUTS 1

typedef struct {
    double x[1]; /* not used */
} agent_0_north_state;

#ifdef __cplusplus
extern "C"
#endif
void agent_0_north_step(agent_0_north_state *state, const double *reads, double *u); /* reads and u must not overlap */

#endif
