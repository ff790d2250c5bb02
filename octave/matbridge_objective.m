function [fitness, cost, penalty, solved, x] = matbridge_objective(x, problem)
%MATBRIDGE_OBJECTIVE  Cost plus penalty of one control vector. Needs only MATPOWER.
%   PROBLEM is the struct in the problem.mat that 'matbridge export' writes:
%
%       load('problem.mat');
%       f = @(x) matbridge_objective(x, problem);
%       f((problem.lower + problem.upper) / 2)
%
%   X has a value for each of PROBLEM.names. As in matbridge's own searches, it
%   is clipped to the bounds, moved out of prohibited zones and rounded to its
%   steps; the last output is the vector that was solved. X is feasible when
%   PENALTY is 0. SOLVED is runpf's result. If the power flow diverges, COST is
%   NaN, and FITNESS and PENALTY are PROBLEM.diverged.

    if numel(x) ~= numel(problem.lower) || any(isnan(x))
        error('matbridge_objective: give one vector of %d numbers.', numel(problem.lower));
    end
    x = repaired(double(x(:)'), problem);
    solved = runpf(with_controls(x, problem), options(problem.options));
    if ~solved.success
        [fitness, cost, penalty] = deal(problem.diverged, NaN, problem.diverged);
        return
    end
    role = roles(problem.mpc);
    cost = 0;
    for k = 1:numel(problem.terms)
        cost = cost + problem.weights(k) * term(problem.terms{k}, solved, role, problem);
    end
    penalty = limit_penalty(solved, role, problem) + zone_penalty(solved, problem);
    penalty = min(penalty, problem.diverged);
    fitness = min(cost + penalty, problem.diverged);
end

function x = repaired(x, problem)
    x = min(max(x, problem.lower), problem.upper);
    % Rows of: the control, the zone's edges, and where its two halves lead.
    for zone = problem.control_zones'
        value = x(zone(1));
        if zone(2) < value && value < zone(3)
            x(zone(1)) = zone(4 + (value - zone(2) > zone(3) - value));
        end
    end
    for k = find(problem.step)
        [lowest, step] = deal(problem.lower(k), problem.step(k));
        most = floor((problem.upper(k) - lowest) / step + 1e-9);
        x(k) = min(lowest + step * min(round_to_even((x(k) - lowest) / step), most), ...
                   problem.upper(k));
    end
end

function whole = round_to_even(value)
    whole = round(value);
    if abs(whole - value) == 0.5
        whole = 2 * round(value / 2);
    end
end

function mpc = with_controls(x, problem)
    mpc = problem.mpc;
    values = problem.offset + problem.sign .* x;
    for k = 1:numel(x)
        mpc.(problem.table{k})(problem.row(k), problem.column(k)) = values(k);
    end
end

function mpopt = options(settings)
    % Building options takes as long as a power flow, so the last ones are kept.
    persistent last_settings last_options
    if isempty(last_options) || ~isequal(settings, last_settings)
        mpopt = mpoption('verbose', 0, 'out.all', 0);
        if isfield(mpopt.exp, 'use_legacy_core')
            mpopt = mpoption(mpopt, 'exp.use_legacy_core', 1);
        end
        if ~isempty(settings)
            mpopt = mpoption(mpopt, settings{:});
        end
        [last_settings, last_options] = deal(settings, mpopt);
    end
    mpopt = last_options;
end

function role = roles(mpc)
    % What is in service, which buses are load buses, and which generators balance.
    [BUS_TYPE, GEN_STATUS, PV, REF, ISOLATED] = deal(2, 8, 2, 3, 4);
    kind = mpc.bus(:, BUS_TYPE);
    [~, gen_bus] = ismember(mpc.gen(:, 1), mpc.bus(:, 1));
    role.bus_on = kind ~= ISOLATED;
    role.gen_on = mpc.gen(:, GEN_STATUS) > 0 & role.bus_on(gen_bus);
    generating = ismember((1:numel(kind))', gen_bus(role.gen_on));
    role.load = role.bus_on & ~(generating & (kind == PV | kind == REF));
    references = find(generating & kind == REF);
    if isempty(references)
        references = find(generating & kind == PV, 1);
    end
    role.slack = arrayfun(@(bus) find(role.gen_on & gen_bus == bus, 1), references);
end

function value = term(name, solved, role, problem)
    [PG, PMIN, VM, PF, PT] = deal(2, 10, 8, 14, 16);
    pg = solved.gen(:, PG);
    switch name
        case 'fuel'
            value = sum(totcost(problem.mpc.gencost(role.gen_on, :), pg(role.gen_on)));
        case 'valve_point'
            % Rows of: the generator, d and e.
            k = problem.valve_point;
            ripple = k(:, 2) .* sin(k(:, 3) .* (solved.gen(k(:, 1), PMIN) - pg(k(:, 1))));
            value = term('fuel', solved, role, problem) + sum(abs(ripple));
        case 'emission'
            % Rows of: the generator, alpha, beta, gamma, omega and mu.
            k = problem.emission;
            p = pg(k(:, 1)) / solved.baseMVA;
            value = sum(0.01 * (k(:, 2) + k(:, 3) .* p + k(:, 4) .* p.^2) + ...
                        k(:, 5) .* exp(k(:, 6) .* p));
        case 'loss'
            value = sum(solved.branch(:, PF) + solved.branch(:, PT));
        case 'voltage_deviation'
            value = sum(abs(solved.bus(role.load, VM) - 1));
        case 'l_index'
            value = l_index(solved, role.load(role.bus_on));
        otherwise
            error('matbridge_objective: no term "%s". Export the problem again.', name);
    end
end

function value = l_index(solved, is_load)
    [VM, VA] = deal(8, 9);
    mpc = ext2int(struct('version', '2', 'baseMVA', solved.baseMVA, 'bus', solved.bus, ...
                         'gen', solved.gen, 'branch', solved.branch));
    Y = makeYbus(mpc.baseMVA, mpc.bus, mpc.branch);
    V = mpc.bus(:, VM) .* exp(1j * pi / 180 * mpc.bus(:, VA));
    value = max(abs(1 + (Y(is_load, is_load) \ (Y(is_load, ~is_load) * V(~is_load))) ./ V(is_load)));
end

function penalty = limit_penalty(solved, role, problem)
    weights = problem.penalty;
    square = solved.baseMVA^(2 * weights.per_unit);
    [PG, QG, QMAX, QMIN, PMAX, PMIN] = deal(2, 3, 4, 5, 9, 10);
    [VM, VMAX, VMIN, RATE_A, PF, QF, PT, QT] = deal(8, 12, 13, 6, 14, 15, 16, 17);
    outside = @(value, low, high) sum((max(value - high, 0) + max(low - value, 0)).^2);
    slack = solved.gen(role.slack, :);
    gen = solved.gen(role.gen_on, :);
    bus = solved.bus(role.load, :);
    rated = solved.branch(solved.branch(:, RATE_A) > 0, :);
    mva = max(hypot(rated(:, PF), rated(:, QF)), hypot(rated(:, PT), rated(:, QT)));
    penalty = weights.slack / square * outside(slack(:, PG), slack(:, PMIN), slack(:, PMAX)) + ...
              weights.reactive / square * outside(gen(:, QG), gen(:, QMIN), gen(:, QMAX)) + ...
              weights.voltage * outside(bus(:, VM), bus(:, VMIN), bus(:, VMAX)) + ...
              weights.branch / square * outside(mva, 0, rated(:, RATE_A)) + ...
              problem.overload * sum(mva > rated(:, RATE_A));
end

function penalty = zone_penalty(solved, problem)
    % For units that cannot be moved, such as the slack. Rows of: the generator, and the edges.
    PG = 2;
    zones = problem.fixed_zones;
    pg = solved.gen(zones(:, 1), PG);
    base = solved.baseMVA^problem.penalty.per_unit;
    depth = max(min(pg - zones(:, 2), zones(:, 3) - pg), 0) / base;
    switch problem.slack_zones
        case 'squared'
            amount = sum(depth)^2;
        case 'barrier'
            amount = sum((depth > 0) .* ((zones(:, 3) - zones(:, 2)) / base).^2);
        otherwise
            amount = sum(depth);
    end
    penalty = problem.penalty.zone * amount;
end
