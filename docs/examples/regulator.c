/* The regulator's flows from an exported header, for water at 15 °C and turbulent flow.
 * Usage: regulator UPSTREAM DOWNSTREAM WELL, in metres. Prints both flows in m^3/s. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "calibration.h"

static const double g = 9.80665, pi = 3.141592653589793, viscosity = 1.13859e-6;

/* lambda * L / d, by Colebrook's law */
static double friction(double flow, double area, double length) {
    double d = sqrt(4 * area / pi), reynolds = flow / area * d / viscosity, x = 7;
    for (int i = 0; i < 30; i++) x = -2 * log10(calib_roughness / d / 3.7 + 2.51 * x / reynolds);
    return length / d / (x * x);
}

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    double H1 = atof(argv[1]) - atof(argv[3]), H0 = atof(argv[2]) - atof(argv[3]), s = H0 / H1;
    double A1 = calib_nozzle_area, A2 = calib_chamber_area, A0 = A2 - A1, a = A1 / A2, b = A0 / A2;
    double Q1 = A1, Q0 = 0;
    for (int i = 0; i < 30; i++) { /* friction depends on the flows */
        double pipe = calib_zeta_entry + friction(Q1, calib_pipe_area, calib_pipe_length);
        double Z1 = 1 + calib_zeta_nozzle + pipe * pow(A1 / calib_pipe_area, 2);
        double Z0 = 1 + calib_zeta_port * pow(A0 / calib_port_area, 2)
                  + calib_zeta_expansion * pow(A0 / A1, 2);
        double K = 2 + friction(Q1 + Q0, A2, calib_chamber_length) + calib_zeta_chamber;
        double c2 = 2 * b - K * b * b - Z0 * (1 - s), c1 = -2 * K * a * b;
        double closed = 2 * a - K * a * a, c0 = fmax(closed - s * Z1, 0);
        double r = 2 * c0 / (-c1 + sqrt(c1 * c1 - 4 * c2 * c0));
        double v1 = sqrt(2 * g * (c0 > 0 ? H1 / (Z1 - Z0 * r * r) : (H1 - H0) / (Z1 - closed)));
        Q1 = A1 * v1;
        Q0 = A0 * r * v1;
    }
    printf("%.9g %.9g\n", Q1, Q0);
    return 0;
}
