function [fitness, cost, penalty, solved, x, worst] = matbridge_objective(x, problem, solve)
%MATBRIDGE_OBJECTIVE  Cost plus penalty of one control vector. Needs only MATPOWER.
%   PROBLEM is the struct in the problem.mat that 'matbridge export' writes:
%
%       load('problem.mat');
%       f = @(x) matbridge_objective(x, problem);
%       f((problem.lower + problem.upper) / 2)
%
%   X has a value for each of PROBLEM.names. As in matbridge's own searches, it is
%   clipped to the bounds, moved out of prohibited zones, and rounded to its steps and
%   choices; the fifth output is the vector that was solved. With PROBLEM.as_given set,
%   it is evaluated exactly as given.
%
%   X is feasible when WORST, its largest violation in per unit, is 0. The states that the
%   problem's chance excuses count neither there nor in PENALTY. SOLVED is runpf's
%   result, or a cell of them where there are states or outages. If a power flow diverges,
%   WORST is Inf, and FITNESS and PENALTY are PROBLEM.diverged. COST is that of the intact
%   network, so it is NaN only if a power flow without an outage diverges.
%
%   SOLVE, if given, stands in for runpf: it takes a cell of cases, one for each state and
%   outage, and returns a cell of their results.
%
%   matbridge verifies its own results with this file, which shares no code with them.

    if numel(x) ~= numel(problem.lower) || any(isnan(x))
        error('matbridge_objective: give one vector of %d numbers.', numel(problem.lower));
    end
    x = double(x(:)');
    if ~isfield(problem, 'chance')
        problem = from_earlier_release(problem);
    end
    if ~problem.as_given
        x = repaired(x, problem);
    end
    fitness = problem.diverged;
    cost = NaN;
    penalty = problem.diverged;
    worst = Inf;
    solved = {};
    hours = numel(problem.edits);
    count = solvable_states(x, problem);
    if count > 0
        if nargin < 3
            mpopt = options(problem.options);
            solve = @(cases) cellfun(@(mpc) runpf(mpc, mpopt), cases, 'UniformOutput', false);
        end
        edited = @(state) with_controls(x, problem, state);
        solved = solve(cellfun(edited, problem.states(1:count), 'UniformOutput', false));
        converged = cellfun(@(result) result.success, solved);
        if all(converged(1:hours))
            role = roles(problem.mpc);
            cost = total_cost(x, solved, role, problem);
        end
    end
    if isfinite(cost) && count == numel(problem.states) && all(converged)
        charges = zeros(hours + 1, 1);
        violations = zeros(hours + 1, 1);
        for k = 1:numel(problem.limits)
            [charge, largest] = limit(problem.limits{k}, x, solved, role, problem);
            charges = charges + charge;
            violations = max(violations, largest);
        end
        counts = [~excused(charges(1:hours), problem); true];
        penalty = min(sum(charges(counts)), problem.diverged);
        worst = max([outside_bounds(x, problem); violations(counts)]);
        fitness = min(cost + penalty, problem.diverged);
    end
    if isscalar(solved)
        solved = solved{1};
    end
end

function problem = from_earlier_release(problem)
    % Add the fields that a problem.mat from release 1.1.0 or earlier lacks.
    problem.chance = 0;
    problem.weights = ones(size(problem.edits));
    problem.sizes = cell(size(problem.choices));
    problem.risks = zeros(0, 2);
    problem.prices = {};
    problem.terms = cellfun(@(data) setfield(data, 'risk', 0), problem.terms, 'UniformOutput', false);
    problem.repairs = cellfun(@(data) setfield(data, 'kind', 'radial'), problem.repairs, ...
                              'UniformOutput', false);
    problem.limits = cellfun(@(data) setfield(data, 'capacity', 0), problem.limits, ...
                             'UniformOutput', false);
end

%% Controls

function x = repaired(x, problem)
    x = min(max(x, problem.lower), problem.upper);
    for k = 1:numel(problem.limits)
        if strcmp(problem.limits{k}.kind, 'zones')
            x = out_of_zones(x, problem.limits{k}.zones, problem);
        end
    end
    for k = 1:numel(problem.repairs)
        if strcmp(problem.repairs{k}.kind, 'radial')
            x = radial_choice(x, problem.repairs{k}.variables, problem);
        else
            x = distinct_choice(x, problem.repairs{k}.variables, problem);
        end
    end
    for k = find(~cellfun('isempty', problem.choices))
        [~, nearest] = min(abs(problem.choices{k} - x(k)));
        x(k) = problem.choices{k}(nearest);
    end
    x = on_steps(x, problem);
end

function x = out_of_zones(x, zones, problem)
    % A row of ZONES holds a generator and the edges of its zone. An output in a zone moves to
    % the nearer of the edges that lie within its bounds.
    PG = 2;
    for zone = zones'
        for k = variables_of_generator(zone(1), PG, problem)
            if zone(2) < x(k) && x(k) < zone(3)
                edges = zone(2:3);
                edges = edges(edges >= problem.lower(k) & edges <= problem.upper(k));
                [~, nearest] = min(abs(edges - x(k)));
                x(k) = edges(nearest);
            end
        end
    end
end

function variables = variables_of_generator(row, column, problem)
    edits = vertcat(problem.edits{:});
    variables = edits(edits(:, 1) == 2 & edits(:, 2) == row & edits(:, 3) == column, 6)';
end

function x = on_steps(x, problem)
    for k = find(problem.step)
        lowest = problem.lower(k);
        step = problem.step(k);
        most = floor((problem.upper(k) - lowest) / step + 1e-9);
        x(k) = min(lowest + step * min(round_to_even((x(k) - lowest) / step), most), ...
                   problem.upper(k));
    end
    for k = find(~cellfun('isempty', problem.sizes))
        sizes = problem.sizes{k};
        x(k) = sizes(1 + sum(x(k) > (sizes(1:end - 1) + sizes(2:end)) / 2));
    end
end

function whole = round_to_even(value)
    whole = round(value);
    if abs(whole - value) == 0.5
        whole = 2 * round(value / 2);
    end
end

function x = distinct_choice(x, variables, problem)
    % Each device in turn takes the nearest place that is still free.
    free = problem.choices{variables(1)};
    for k = variables
        [~, nearest] = min(abs(free - x(k)));
        x(k) = free(nearest);
        free(nearest) = [];
    end
end

function x = radial_choice(x, variables, problem)
    % Each variable in turn opens the branch of the nearest number that leaves every bus supplied.
    BR_STATUS = 11;
    mpc = problem.mpc;
    for k = variables
        [~, order] = sort(abs(problem.choices{k} - x(k)));
        for row = problem.choices{k}(order)
            opened = mpc;
            opened.branch(row, BR_STATUS) = 0;
            if mpc.branch(row, BR_STATUS) && all(isfinite(depths(opened)))
                break
            end
        end
        x(k) = row;
        mpc = opened;
    end
end

function depth = depths(mpc)
    % Return the fewest closed branches that lead from a slack to each bus, or Inf.
    BR_STATUS = 11;
    role = roles(mpc);
    ends = bus_rows(mpc.branch(mpc.branch(:, BR_STATUS) ~= 0, 1:2), mpc);
    ends = ends(role.bus_on(ends(:, 1)) & role.bus_on(ends(:, 2)), :);
    count = size(mpc.bus, 1);
    links = sparse(ends(:), [ends(:, 2); ends(:, 1)], 1, count, count);
    depth = Inf(count, 1);
    reached = ismember(mpc.bus(:, 1), mpc.gen(role.slack, 1)) | ~role.bus_on;
    for steps = 0:count
        depth(reached) = steps;
        reached = links * reached > 0 & isinf(depth);
        if ~any(reached)
            break
        end
    end
end

function count = solvable_states(x, problem)
    % Return how many operating points to solve: all, only the base cases, or none. runpf would
    % give plausible numbers for a network with a loop too many or a bus cut off.
    hours = numel(problem.edits);
    count = numel(problem.states);
    chosen = find(~cellfun('isempty', problem.choices));
    valid = all(arrayfun(@(k) any(problem.choices{k} == x(k)), chosen));
    for k = find(cellfun(@(data) strcmp(data.kind, 'radial'), problem.repairs))
        opened = x(problem.repairs{k}.variables);
        supplied = @(state) all(isfinite(depths(with_controls(x, problem, state))));
        valid = valid && numel(unique(opened)) == numel(opened) && supplied(problem.states{1});
        if valid && ~all(cellfun(supplied, problem.states(hours + 1:end)))
            count = hours;
        end
    end
    count = count * valid;
end

function mpc = with_controls(x, problem, state)
    % Return the case of one operating point. A row of its changes holds a table, a row, a column
    % and a value. A row of the edits holds a table, a row, a column, the operation (1 set, 2 add,
    % 3 scale), a factor, the variable, and the variable that chooses the row or 0.
    tables = {problem.mpc.bus, problem.mpc.gen, problem.mpc.branch};
    for k = 1:3
        own = state.changes(state.changes(:, 1) == k, :);
        tables{k}(own(:, 2) + size(tables{k}, 1) * (own(:, 3) - 1)) = own(:, 4);
    end
    % Edits that set a fixed entry come first, and are made a table at a time.
    edits = problem.edits{state.hour};
    fixed = cumprod(edits(:, 4) == 1 & ~edits(:, 7)) > 0;
    for k = 1:3
        own = edits(fixed & edits(:, 1) == k, :);
        tables{k}(own(:, 2) + size(tables{k}, 1) * (own(:, 3) - 1)) = own(:, 5) .* ...
            reshape(x(own(:, 6)), [], 1);
    end
    for edit = edits(~fixed, :)'
        row = edit(2);
        if edit(7) && edit(1) == 1
            row = find(tables{1}(:, 1) == x(edit(7)));
        elseif edit(7)
            row = x(edit(7));
        end
        value = edit(5) * x(edit(6));
        if edit(4) == 2
            value = tables{edit(1)}(row, edit(3)) + value;
        elseif edit(4) == 3
            value = tables{edit(1)}(row, edit(3)) * (1 + value);
        end
        tables{edit(1)}(row, edit(3)) = value;
    end
    mpc = problem.mpc;
    [mpc.bus, mpc.gen, mpc.branch] = tables{:};
    if isfield(mpc, 'gencost')
        mpc.gencost = with_prices(mpc.gencost, state.hour, problem);
    end
end

function gencost = with_prices(gencost, hour, problem)
    % Write the coefficients that differ between the states into the quadratic costs.
    COST = 5;
    for k = 1:numel(problem.prices)
        price = problem.prices{k};
        gencost(price.row, COST + 2 - price.power) = price.values(hour);
    end
end

function results = with_names(results, x, hour, problem)
    % Add the fields that a user's function gets: the state's values, and the controls by name.
    if isfield(problem, 'state_values')
        results.state = structfun(@(values) values(hour), problem.state_values, 'UniformOutput', false);
        results.controls = cell2struct(num2cell(x(problem.columns(hour, :))), problem.control_names, 2);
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
        last_settings = settings;
        last_options = mpopt;
    end
    mpopt = last_options;
end

function role = roles(mpc)
    % Find what is in service, which buses are load buses, and which generators are slacks.
    [BUS_TYPE, GEN_STATUS, PV, REF, ISOLATED] = deal(2, 8, 2, 3, 4);
    kind = mpc.bus(:, BUS_TYPE);
    gen_bus = bus_rows(mpc.gen(:, 1), mpc);
    role.bus_on = kind ~= ISOLATED;
    role.gen_on = mpc.gen(:, GEN_STATUS) > 0 & role.bus_on(gen_bus);
    generating = false(size(kind));
    generating(gen_bus(role.gen_on)) = true;
    role.load = role.bus_on & ~(generating & (kind == PV | kind == REF));
    role.gen_bus = gen_bus;
    references = find(generating & kind == REF);
    if isempty(references)
        references = find(generating & kind == PV, 1);
    end
    role.slack = arrayfun(@(bus) find(role.gen_on & gen_bus == bus, 1), references);
end

function rows = bus_rows(numbers, mpc)
    row_of = sparse(mpc.bus(:, 1), 1, 1:size(mpc.bus, 1));
    rows = reshape(full(row_of(numbers)), size(numbers));
end

%% Terms

function cost = total_cost(x, solved, role, problem)
    % The first operating points are the base cases, one for each state. A term whose field risk is
    % not 0 belongs to that row of PROBLEM.risks, which holds a weight and a level.
    hours = numel(problem.edits);
    cost = 0;
    at_risk = zeros(size(problem.risks, 1), hours);
    for k = 1:numel(problem.terms)
        data = problem.terms{k};
        if any(strcmp(data.kind, {'investment', 'capacity'}))
            values = term(data, x, 1, solved{1}, role, problem);
            total = values;
        else
            values = arrayfun(@(hour) term(data, x, hour, solved{hour}, role, problem), 1:hours);
            total = values * problem.weights(:);
        end
        if data.risk
            at_risk(data.risk, :) = at_risk(data.risk, :) + data.weight * values;
        else
            cost = cost + data.weight * total;
        end
    end
    for k = 1:size(problem.risks, 1)
        probabilities = problem.weights / sum(problem.weights);
        cost = cost + problem.risks(k, 1) * cvar(at_risk(k, :), probabilities, problem.risks(k, 2));
    end
end

function value = cvar(values, probabilities, level)
    % Return the mean of the worst share 1 - LEVEL of the states. At the level 1 it is the maximum.
    [values, order] = sort(values, 'descend');
    value = values(1);
    if level < 1
        covered = min(cumsum(probabilities(order)), 1 - level);
        value = diff([0, covered]) * values(:) / (1 - level);
    end
end

function value = term(data, x, hour, solved, role, problem)
    % Return one term without its weight. DATA holds its kind and the fields from its as_matlab in
    % Python. SOLVED is runpf's result for the state number HOUR, and ROLE comes from roles.
    [PG, PMIN, VM, PF, QF, PT, QT] = deal(2, 10, 8, 14, 15, 16, 17);
    pg = solved.gen(:, PG);
    switch data.kind
        case 'fuel'
            value = fuel(data, hour, solved, role, problem);
        case 'valve_point'
            % A row holds the generator, d and e.
            k = data.valves;
            ripple = k(:, 2) .* sin(k(:, 3) .* (solved.gen(k(:, 1), PMIN) - pg(k(:, 1))));
            value = fuel(data, hour, solved, role, problem) + sum(abs(ripple));
        case 'emission'
            % A row holds the generator, alpha, beta, gamma, omega and mu.
            k = data.curves;
            p = pg(k(:, 1)) / solved.baseMVA;
            value = sum(0.01 * (k(:, 2) + k(:, 3) .* p + k(:, 4) .* p.^2) + ...
                        k(:, 5) .* exp(k(:, 6) .* p));
        case 'loss'
            value = sum(solved.branch(:, PF) + solved.branch(:, PT));
        case 'voltage_deviation'
            value = sum(abs(solved.bus(role.load, VM) - 1));
        case 'squared_deviation'
            value = sum((solved.bus(role.load, VM) - 1).^2);
        case 'largest_deviation'
            value = max(abs(solved.bus(role.load, VM) - 1));
        case 'reactive_loss'
            value = sum(solved.branch(:, QF) + solved.branch(:, QT));
        case 'import'
            value = sum(pg(role.slack));
        case 'investment'
            value = sum(cellfun(@(device) price_of(device, x(device.variable)), data.devices));
        case 'capacity'
            value = sum(cellfun(@(variables) max(x(variables)), data.units));
        case 'l_index'
            value = l_index(solved, role.load(role.bus_on));
        case 'inverse_vsi'
            value = 1 / max(least_vsi(solved, role), 0);
        case {'wind', 'solar'}
            value = sum(cellfun(@(p) uncertain_cost(data.kind, p, pg(p.row)), data.plants));
        case 'own'
            value = feval(data.functions{1}, with_names(solved, x, hour, problem));
        otherwise
            error('matbridge_objective: no term "%s". Export the problem again.', data.kind);
    end
end

function value = price_of(device, settings)
    % A device is priced at the setting of largest magnitude, among those of all the states.
    [magnitude, largest] = max(abs(settings));
    value = device.fixed * (magnitude > 0) + device.per_unit * magnitude;
    if isscalar(device.sizes)
        value = device.prices;
    elseif ~isempty(device.sizes)
        setting = min(max(settings(largest), device.sizes(1)), device.sizes(end));
        value = interp1(device.sizes, device.prices, setting);
    end
end

function value = fuel(data, hour, solved, role, problem)
    % A second half of gencost prices reactive power.
    [PG, QG] = deal(2, 3);
    outputs = [solved.gen(:, PG); solved.gen(:, QG)];
    priced = find([role.gen_on; role.gen_on & size(data.gencost, 1) > numel(role.gen_on)]);
    gencost = with_prices(data.gencost, hour, problem);
    value = sum(totcost(gencost(priced, :), outputs(priced)));
    for k = 1:numel(data.fuels)
        p = outputs(data.fuels{k}.row);
        value = value + data.fuels{k}.curves(1 + sum(p > data.fuels{k}.breaks), :) * [1; p; p^2];
    end
end

function value = least_vsi(solved, role)
    % The branches that feed a bus are one source behind one impedance. Both are referred to
    % the side of a transformer on which its impedance lies.
    [BR_R, BR_X, TAP, SHIFT, BR_STATUS, PF, QF, PT, QT, VM] = deal(3, 4, 9, 10, 11, 14, 15, 16, 17, 8);
    depth = depths(solved);
    ends = bus_rows(solved.branch(:, 1:2), solved);
    closed = solved.branch(:, BR_STATUS) ~= 0 & role.bus_on(ends(:, 1)) & role.bus_on(ends(:, 2));
    branch = solved.branch(closed, :);
    ends = ends(closed, :);
    backwards = depth(ends(:, 1)) > depth(ends(:, 2));
    ends(backwards, :) = ends(backwards, [2, 1]);
    branch(backwards, [PT, QT]) = branch(backwards, [PF, QF]);
    tap = (branch(:, TAP) + (branch(:, TAP) == 0)) .* exp(1j * pi / 180 * branch(:, SHIFT));
    tap(backwards) = conj(tap(backwards));
    series = 1 ./ (branch(:, BR_R) + 1j * branch(:, BR_X));
    [~, ~, fed] = unique(ends(:, 2));
    by_bus = @(values) accumarray(fed(:), values);
    own = by_bus(series ./ abs(tap).^(2 * backwards));
    squared_ratio = abs(by_bus(series) ./ own);
    v = abs(by_bus(solved.bus(ends(:, 1), VM) .* series ./ tap) ./ own) ./ sqrt(squared_ratio);
    z = 1 ./ own ./ squared_ratio;
    drop = z .* by_bus(-branch(:, PT) + 1j * branch(:, QT)) / solved.baseMVA;
    value = min(v.^4 - 4 * imag(drop).^2 - 4 * real(drop) .* v.^2);
end

function value = uncertain_cost(kind, plant, schedule)
    % The shortfall is the surplus plus the schedule, minus the mean output.
    if strcmp(kind, 'wind')
        surplus = wind_surplus(plant, max([0, schedule], 0));
    else
        surplus = solar_surplus(plant, max([0, schedule], 0));
    end
    mean_output = surplus(1);
    surplus = surplus(2) + max(-schedule, 0);
    value = plant.direct * schedule + plant.penalty * surplus + ...
            plant.reserve * (surplus + schedule - mean_output);
end

function surplus = wind_surplus(plant, schedule)
    missing = max(plant.rated_mw - schedule, 0);
    per_speed = plant.rated_mw / (plant.rated_speed - plant.cut_in);
    hazard = @(speed) (max(speed, 0) / plant.scale).^plant.shape;
    below = gammainc(hazard(plant.rated_speed - [0, missing] / per_speed), 1 / plant.shape);
    surplus = per_speed * plant.scale * gamma(1 + 1 / plant.shape) * (below(1) - below(2:end)) - ...
              missing * exp(-hazard(plant.cut_out));
end

function surplus = solar_surplus(plant, schedule)
    % above(n, g) is the expectation of irradiance^n, counting only irradiances above g.
    above = @(n, g) exp(n * plant.mu + (n * plant.sigma)^2 / 2) / 2 * ...
                    erfc(((log(g) - plant.mu) / plant.sigma - n * plant.sigma) / sqrt(2));
    per_watt = plant.rated_mw / plant.standard_irradiance;
    knee = plant.knee;
    g = schedule / per_watt;
    g(g < knee) = sqrt(g(g < knee) * knee);
    surplus = per_watt * ((above(2, min(g, knee)) - above(2, knee)) / knee + ...
                          above(1, max(g, knee))) - schedule .* above(0, g);
end

function value = l_index(solved, is_load)
    [VM, VA] = deal(8, 9);
    mpc = ext2int(struct('version', '2', 'baseMVA', solved.baseMVA, 'bus', solved.bus, ...
                         'gen', solved.gen, 'branch', solved.branch));
    Y = makeYbus(mpc.baseMVA, mpc.bus, mpc.branch);
    V = mpc.bus(:, VM) .* exp(1j * pi / 180 * mpc.bus(:, VA));
    value = max(abs(1 + (Y(is_load, is_load) \ (Y(is_load, ~is_load) * V(~is_load))) ./ V(is_load)));
end

%% Limits

function worst = outside_bounds(x, problem)
    inside = min(max(x, problem.lower), problem.upper);
    beyond = abs(x - inside) .* (abs(x - inside) > 4 * eps * abs(inside));
    off_step = abs(on_steps(inside, problem) - inside) .* (beyond == 0);
    worst = max((beyond + off_step .* (off_step > 1e-9)) ./ problem.base);
    for k = 1:numel(problem.repairs)
        places = x(problem.repairs{k}.variables);
        worst = max(worst, numel(unique(places)) < numel(places));
    end
end

function is_excused = excused(penalties, problem)
    % The worst states are excused while their probabilities sum to at most the chance. Rounding to
    % single precision makes equal states tie.
    is_excused = false(size(penalties));
    if problem.chance > 0
        [~, order] = sort(single(penalties), 'descend');
        covered = cumsum(problem.weights(order)) / sum(problem.weights);
        is_excused(order) = covered <= problem.chance + 1e-12;
        is_excused = is_excused & penalties > 0 & isfinite(penalties);
    end
end

function [penalty, worst] = limit(data, x, solved, role, problem)
    % Return one constraint's penalty, and its largest violation in per unit. Both are columns, with
    % an element for each state, and a last one for what belongs to no single state.
    %
    % SOLVED is a cell with runpf's result for each operating point. Each case sets ROWS, usually by
    % calling outside. A row holds a violation, its penalty factor, and the size of 1 p.u. in the
    % violation's unit. in_each adds the operating point.
    hours = numel(problem.edits);
    flat = 0;
    switch data.kind
        case 'operating'
            rows = in_each(solved, @(result) operating_rows(data, result, role, problem));
            overloads = in_each(num2cell(1:numel(solved)), ...
                                @(k) branch_rows(solved{k}, problem.states{k}, problem));
            flat = [zeros(size(rows, 1), 1); data.overload * (overloads(:, 1) > 0)];
            rows = [rows; overloads];
        case 'angles'
            rows = in_each(solved, @(result) angle_rows(result, role, problem));
        case 'capability'
            rows = in_each(solved, @(result) capability_rows(result, role, problem));
        case 'total'
            sizes = reshape(x(data.variables), size(data.variables));
            rows = outside(sum(sizes, 2), data.bounds(1), data.bounds(2), data.factor, ...
                           problem.base(data.variables(1)));
            rows = beyond_rounding(rows, sum(abs(sizes), 2));
        case 'ramps'
            rows = ramp_rows(data.ramps, solved(1:hours), problem);
        case 'storage'
            rows = storage_rows(data, x, problem);
        case 'own'
            % min turns NaN into Inf, so that it does not pass for a limit that is met.
            named = cellfun(@(result, state) with_names(result, x, state.hour, problem), solved, ...
                            problem.states, 'UniformOutput', false);
            rows = zeros(0, 4);
            for name = data.functions
                own = @(result) outside(min(feval(name{1}, result), Inf), -Inf, 0, problem.penalty.own, 1);
                rows = [rows; in_each(named, own)];
            end
        case 'zones'
            [penalty, worst] = zone_limit(data, solved(1:hours), problem);
            return
        otherwise
            error('matbridge_objective: no limit "%s". Export the problem again.', data.kind);
    end
    measured = rows(:, 1) ./ rows(:, 3).^problem.penalty.per_unit;
    state = repmat(hours + 1, size(measured));
    if size(rows, 2) > 3
        state_of_point = cellfun(@(each) each.hour, problem.states);
        state(:) = state_of_point(rows(:, 4));
    end
    penalty = accumarray(state, flat + rows(:, 2) .* measured.^2, [hours + 1, 1]);
    worst = accumarray(state, rows(:, 1) ./ rows(:, 3), [hours + 1, 1], @max);
end

function rows = in_each(solved, rows_of)
    rows = cellfun(rows_of, solved, 'UniformOutput', false);
    for k = 1:numel(rows)
        rows{k} = [rows{k}, repmat(k, size(rows{k}, 1), 1)];
    end
    rows = vertcat(rows{:});
end

function rows = outside(value, low, high, factor, base)
    sizes = max(value - high, 0) + max(low - value, 0);
    rows = [sizes(:), ones(numel(sizes), 1) * [factor, base]];
end

function rows = beyond_rounding(rows, magnitude)
    % In binary numbers, 130.3 - 100.3 is just above 30. That breaks no limit. MAGNITUDE is the
    % size of the numbers that each value was computed from.
    rows(rows(:, 1) <= 4 * eps * magnitude(:), 1) = 0;
end

function rows = storage_rows(data, x, problem)
    p = x(data.variables) .* problem.weights;
    gained = data.efficiency * max(-p, 0) - max(p, 0) / data.efficiency;
    energy = data.start + cumsum(gained);
    rows = outside(energy, data.least, data.most, problem.penalty.slack, problem.mpc.baseMVA);
    magnitude = data.start + cumsum(abs(gained) + abs(cumsum(gained)));
    rows = beyond_rounding(rows, magnitude);
    if data.capacity
        energy(1) = max(energy(1), data.start);
        above = outside(energy, -Inf, x(data.capacity), problem.penalty.slack, problem.mpc.baseMVA);
        rows = [rows; beyond_rounding(above, magnitude)];
    end
end

function rows = operating_rows(data, solved, role, problem)
    [PG, QG, QMAX, QMIN, VG, PMAX, PMIN, VM, VMAX, VMIN] = deal(2, 3, 4, 5, 6, 9, 10, 8, 12, 13);
    weights = problem.penalty;
    base = solved.baseMVA;
    slack = solved.gen(role.slack, :);
    gen = solved.gen(role.gen_on, :);
    % A held voltage that is no control counts with the setpoint of the bus's last generator.
    holding = find(role.gen_on & ~role.load(role.gen_bus));
    bus = solved.bus;
    bus(role.gen_bus(holding), VM) = problem.mpc.gen(holding, VG);
    edits = problem.edits{1};
    limited = role.load | (data.held & role.bus_on);
    limited(role.gen_bus(edits(edits(:, 1) == 2 & edits(:, 3) == VG, 2))) = false;
    bus = bus(limited, :);
    rows = [outside(slack(:, PG), slack(:, PMIN), slack(:, PMAX), weights.slack, base)
            outside(gen(:, QG), gen(:, QMIN), gen(:, QMAX), weights.reactive, base)
            outside(bus(:, VM), bus(:, VMIN), bus(:, VMAX), weights.voltage, 1)];
end

function rows = branch_rows(solved, state, problem)
    [RATE_A, PF, QF, PT, QT] = deal(6, 14, 15, 16, 17);
    column = RATE_A;
    if isfield(state, 'rating_column')
        column = state.rating_column;
    end
    rated = solved.branch(solved.branch(:, column) ~= 0, :);
    ratings = state.rating_factor * abs(rated(:, column));
    mva = max(hypot(rated(:, PF), rated(:, QF)), hypot(rated(:, PT), rated(:, QT)));
    rows = outside(mva, 0, ratings, problem.penalty.branch, solved.baseMVA);
end

function rows = angle_rows(solved, role, problem)
    [VA, BR_STATUS, ANGMIN, ANGMAX] = deal(9, 11, 12, 13);
    branch = solved.branch;
    from = bus_rows(branch(:, 1), solved);
    to = bus_rows(branch(:, 2), solved);
    limited = branch(:, BR_STATUS) & role.bus_on(from) & role.bus_on(to) & ...
              (branch(:, ANGMIN) | branch(:, ANGMAX));
    across = mod(solved.bus(from(limited), VA) - solved.bus(to(limited), VA) + 180, 360) - 180;
    rows = outside(across, branch(limited, ANGMIN), branch(limited, ANGMAX), ...
                   problem.penalty.branch, 180 / pi);
end

function rows = capability_rows(solved, role, problem)
    [PG, QG, PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX] = deal(2, 3, 11, 12, 13, 14, 15, 16);
    gen = solved.gen(role.gen_on & solved.gen(:, PC1) < solved.gen(:, PC2), :);
    share = (gen(:, PG) - gen(:, PC1)) ./ (gen(:, PC2) - gen(:, PC1));
    line = @(first, second) gen(:, first) + share .* (gen(:, second) - gen(:, first));
    rows = [outside(gen(:, QG), line(QC1MIN, QC2MIN), Inf, problem.penalty.reactive, solved.baseMVA)
            outside(gen(:, QG), -Inf, line(QC1MAX, QC2MAX), problem.penalty.reactive, solved.baseMVA)];
    first = gen(:, [QC1MIN, QC1MAX]);
    second = gen(:, [QC2MIN, QC2MAX]);
    reach = (abs(gen(:, PC1)) + abs(gen(:, PC2))) ./ (gen(:, PC2) - gen(:, PC1));
    sizes = abs(first) + abs(second) + abs(second - first) .* reach;
    rows = beyond_rounding(rows, sizes .* (1 + abs(share)));
end

function rows = ramp_rows(ramps, solved, problem)
    % A row of RAMPS holds a generator and its largest change in MW per hour.
    PG = 2;
    pg = cell2mat(cellfun(@(result) result.gen(ramps(:, 1), PG), solved, 'UniformOutput', false));
    most = ramps(:, 2) * problem.weights(2:end);
    rows = outside(abs(diff(pg, 1, 2)), 0, most, problem.penalty.slack, problem.mpc.baseMVA);
    rows = beyond_rounding(rows, abs(pg(:, 1:end - 1)) + abs(pg(:, 2:end)));
end

function [penalty, worst] = zone_limit(data, solved, problem)
    % Only the generators that cannot be moved, such as the slack, are penalised.
    PG = 2;
    zones = data.zones;
    charged = arrayfun(@(row) isempty(variables_of_generator(row, PG, problem)), zones(:, 1));
    base = problem.mpc.baseMVA^problem.penalty.per_unit;
    penalty = zeros(numel(solved) + 1, 1);
    worst = penalty;
    for hour = 1:numel(solved)
        pg = solved{hour}.gen(zones(:, 1), PG);
        depth = max(min(pg - zones(:, 2), zones(:, 3) - pg), 0);
        worst(hour) = max([0; depth / problem.mpc.baseMVA]);
        depth = depth .* charged / base;
        switch data.rule
            case 'squared'
                amount = sum(depth)^2;
            case 'barrier'
                amount = sum((depth > 0) .* ((zones(:, 3) - zones(:, 2)) / base).^2);
            otherwise
                amount = sum(depth);
        end
        penalty(hour) = problem.penalty.zone * amount;
    end
end
