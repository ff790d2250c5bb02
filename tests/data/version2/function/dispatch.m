function [f, g] = dispatch(x)
mpc = loadcase('case9');
mpc.gen(2:3, 2) = x;
r = runpf(mpc, mpoption('verbose', 0, 'out.all', 0));
f = sum(totcost(r.gencost, r.gen(:, 2)));
g = r.gen(1, 2) - 80;
