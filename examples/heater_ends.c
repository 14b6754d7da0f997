/* Both ends of a design that was exported as `heater`, of any order. Each line of input has a
 * reading and a setpoint, and each line of output the action. */
#include <stdio.h>

#include "heater.h"

#ifdef HEATER_OUTPUTS /* Several states: arrays of doubles. */
#define GIVEN(x) (&(x))
#define ACTION(u) ((u)[0])
#else /* One state: integers. */
#define GIVEN(x) heater_from_real(x)
#define ACTION(u) heater_to_real(u)
#endif

int main(void)
{
    static heater_end sensor, controller;
    double y, setpoint;
    heater_start(&sensor);
    heater_start(&controller);
    while (scanf("%lf %lf", &y, &setpoint) == 2) {
        int32_t symbol = heater_encode(&sensor, GIVEN(y)); /* One bit: all that crosses the link. */
        heater_setpoint(&controller, GIVEN(setpoint));     /* The sensor is never told. */
        printf("%.17g\n", ACTION(heater_act(&controller, symbol)));
        fflush(stdout);
    }
    return 0;
}
