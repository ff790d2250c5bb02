function mpc = random_edit(mpc)
%RANDOM_EDIT  Make one of the changes to a case that people's objectives make, or one of their slips.

    buses = size(mpc.bus, 1);
    gens = size(mpc.gen, 1);
    b = randi(buses);
    g = randi(gens);
    k = randi(size(mpc.branch, 1));
    switch randi(22)
        case 1
            mpc.gen(:, 6) = 0.97 + 0.1 * rand(gens, 1);
        case 2
            mpc.bus(:, 3:4) = mpc.bus(:, 3:4) .* (0.5 + rand(buses, 2));
        case 3
            mpc.bus(:, 3:4) = mpc.bus(:, 3:4) * (1 + 5 * rand());
        case 4
            mpc.branch(k, 11) = ~mpc.branch(k, 11);
        case 5
            mpc.branch(k, :) = [];
        case 6
            mpc.branch(end + 1, :) = mpc.branch(k, :);
            mpc.branch(end, 2) = mpc.bus(b, 1);
        case 7
            mpc.gen(g, 8) = 0;
        case {8, 9}
            mpc.gen(end + 1, :) = mpc.gen(g, :);
            mpc.gen(end, 1:6) = [merge(rand() < 0.5, mpc.bus(b, 1), mpc.gen(g, 1)), rand(1, 2), 5, -1, 1.01];
            if isfield(mpc, 'gencost') && rand() < 0.9
                mpc.gencost(end + 1, :) = mpc.gencost(1, :);
            end
        case 10
            mpc.bus(mpc.bus(:, 1) == mpc.gen(g, 1), 2) = randi(3);
        case 11
            mpc.bus(b, 2) = randi(4);
        case 12
            mpc.branch(k, [3:5, 9:10]) = [mpc.branch(k, 3:4) * rand(), 0.1 * rand(), 0.9 + 0.2 * rand(), randn()];
        case 13
            mpc.bus(b, 5:6) = randn(1, 2);
        case 14
            mpc.bus(:, 8:9) = [1 + 0.02 * randn(buses, 1), 10 * randn() + randn(buses, 1)];
        case 15
            mpc.bus = mpc.bus(randperm(buses), :);
        case 16
            mpc.bus(:, 1) = 3 * mpc.bus(:, 1) + 1;
            mpc.gen(:, 1) = 3 * mpc.gen(:, 1) + 1;
            mpc.branch(:, 1:2) = 3 * mpc.branch(:, 1:2) + 1;
        case 17
            limits = [Inf, -Inf; 0, 0; 3, -2; Inf, 0];
            mpc.gen(g, 4:5) = limits(randi(4), :);
        case 18
            mpc.bus(end + 1, :) = [max(mpc.bus(:, 1)) + 1, 1, 0.1, 0.1, mpc.bus(b, 5:end)];
            mpc.branch(end + 1, :) = mpc.branch(k, :);
            mpc.branch(end, 1:2) = mpc.bus([b, end], 1);
            if isfield(mpc, 'bus_name')
                mpc.bus_name{end + 1} = 'new';
            end
        case 19
            try %#ok<TRYNC>
                mpc = matbridge_legacy_runpf(mpc, mpoption('verbose', 0, 'out.all', 0));
            end
        case 20
            mpc.baseMVA = 2 * mpc.baseMVA;
            mpc.note = 'a field of the user''s';
        case 21
            tables = {'bus', 'gen', 'branch'};
            table = tables{randi(3)};
            slips = [NaN, Inf, 0, -1, 2];
            mpc.(table)(randi(size(mpc.(table), 1)), randi([2, 9])) = slips(randi(5));
        case 22
            mpc.branch(k, 11) = 2;
    end
end
