function mpc = reduced
% Written by algpf from chain3.
% Note: MATPOWER ignores mpc.bus_zip, and will treat every load as constant power.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	110	1	1.1	0.9;
	2	1	50.53853783	20.80780674	0	0	1	1	0	110	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin	Pc1	Pc2	Qc1min	Qc1max	Qc2min	Qc2max	ramp_agc	ramp_10	ramp_30	ramp_q	apf
mpc.gen = [
	1	0	0	999	-999	1	100	1	999	-999	0	0	0	0	0	0	0	0	0	0	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.05	0.1	0	0	0	0	0	0	1	-360	360;
];

%	Pz	Pi	Pp	Qz	Qi	Qp
mpc.bus_zip = [
	0	0	1	0	0	1;
	198816573/5053853783	-516149070/5053853783	5371186280/5053853783	298224859/2080780674	-258074535/693593558	1278389710/1040390337;
];
