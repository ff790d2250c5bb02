function known = matbridge_describe_order(known, mpc, identity, elements)
%MATBRIDGE_DESCRIBE_ORDER  Add to KNOWN the field results.order, as MATPOWER's ext2int makes it.
%   Python's number ELEMENTS changes with the case's buses, generators and ends of branches. Its
%   number IDENTITY also changes with the statuses of the branches.

    if elements ~= known.elements
        known = with_buses_and_generators(known, mpc);
        known.elements = elements;
    end
    closed = mpc.branch(:, 11) & known.may_close;
    known.branches = find(closed);
    known.order.branch.status = struct('on', known.branches, 'off', find(~closed));
    known.identity = identity;
end

function known = with_buses_and_generators(known, mpc)
    numbers = mpc.bus(:, 1);
    connected = mpc.bus(:, 2) ~= 4;
    buses = find(connected);
    internal = sparse(numbers, 1, cumsum(connected) .* connected);
    gen_buses = full(internal(mpc.gen(:, 1)));
    running = mpc.gen(:, 8) > 0 & gen_buses;
    gens = find(running);
    sorted = (1:numel(gens))';
    unsorted = sorted;
    if known.version < 7  % MATPOWER 6 sorts the generators by their buses.
        [~, sorted] = sort(gen_buses(gens));
        [~, unsorted] = sort(sorted);
    end
    known.buses = buses;
    known.bus_numbers = (1:numel(buses))';
    known.gens = gens(sorted);
    known.gen_buses = gen_buses(known.gens);
    known.ends = reshape(full(internal(mpc.branch(:, 1:2))), [], 2);
    known.may_close = all(known.ends, 2);
    known.is_renumbered = ~all(running) || any(known.gens ~= unsorted(sorted)) || ...
                          ~all(connected) || any(numbers ~= known.bus_numbers);
    % The solution sets BUS_TYPE, VM and VA, but not at an isolated bus.
    known.bus_entries = buses + numel(numbers) * [1, 7, 8];
    known.bus_rows_of_reply = known.all_bus_rows_of_reply(buses, :);

    bus = struct('e2i', sparse(numbers(buses), 1, known.bus_numbers), 'i2e', numbers(buses), ...
                 'status', struct('on', buses, 'off', find(~connected)));
    gen = struct('e2i', sorted, 'i2e', unsorted, 'status', struct('on', gens, 'off', find(~running)));
    known.order = struct('bus', bus, 'gen', gen, 'branch', [], 'state', 'e');
end
