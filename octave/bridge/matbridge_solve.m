function result = matbridge_solve(mpc, entries, values, settings, group_size)
%MATBRIDGE_SOLVE  Solve a batch of variants of one case with MATPOWER's runpf.
%   Variant k is MPC with VALUES(:, k) written to the case entries ENTRIES. Each row of ENTRIES is
%   [table, row, column], with table 1 for bus, 2 for gen and 3 for branch. SETTINGS is a cell array
%   of mpoption names and values.
%
%   GROUP_SIZE variants at a time are solved as the islands of one case. A variant that does not
%   converge there is solved again alone.
%
%   RESULT.table has a column for each variant: converged, iterations, and then Pg, Qg, Vm, Va, Pf,
%   Qf, Pt and Qt for all rows of the case, in MW, MVAr, p.u. and degrees.

    mpopt = matbridge_options(settings);
    mpc.version = '2';
    count = size(values, 2);
    height = 2 + 2 * size(mpc.gen, 1) + 2 * size(mpc.bus, 1) + 4 * size(mpc.branch, 1);
    table = zeros(height, count);
    if group_size > 1 && count > 1
        base = with_explicit_reference(mpc);
        for first = 1:group_size:count
            group = first:min(first + group_size - 1, count);
            table(:, group) = solve_islands(base, entries, values(:, group), mpopt);
        end
    end
    for k = find(~table(1, :))
        table(:, k) = solve_alone(edited(mpc, entries, values(:, k)), mpopt, height);
    end
    result.table = table;
end

function mpc = with_explicit_reference(mpc)
    % Without a reference bus, runpf takes the first PV bus, which would serve only one island.
    BUS_TYPE = 2;
    REF = 3;
    GEN_STATUS = 8;
    running = mpc.gen(mpc.gen(:, GEN_STATUS) > 0, 1);
    if any(ismember(running, mpc.bus(mpc.bus(:, BUS_TYPE) == REF, 1)))
        return
    end
    internal = ext2int(mpc);
    references = internal.order.bus.i2e(bustypes(internal.bus, internal.gen));
    mpc.bus(ismember(mpc.bus(:, 1), references), BUS_TYPE) = REF;
end

function mpc = edited(mpc, entries, values)
    names = {'bus', 'gen', 'branch'};
    for t = 1:3
        in_table = entries(:, 1) == t;
        indices = entries(in_table, 2) + (entries(in_table, 3) - 1) * size(mpc.(names{t}), 1);
        mpc.(names{t})(indices) = values(in_table);
    end
end

function stacked = stack(mpc, entries, values)
    % Join one copy of the case for each column of VALUES. The copies get distinct bus numbers.
    count = size(values, 2);
    names = {'bus', 'gen', 'branch'};
    number_columns = {1, 1, [1, 2]};
    stacked = mpc;
    for t = 1:3
        height = size(mpc.(names{t}), 1);
        matrix = repmat(mpc.(names{t}), count, 1);
        in_table = find(entries(:, 1) == t);
        if ~isempty(in_table)
            in_first_copy = entries(in_table, 2) + (entries(in_table, 3) - 1) * height * count;
            matrix(in_first_copy + (0:count - 1) * height) = values(in_table, :);
        end
        [~, position] = ismember(mpc.(names{t})(:, number_columns{t}), mpc.bus(:, 1));
        shift = kron((0:count - 1)' * size(mpc.bus, 1), ones(height, 1));
        matrix(:, number_columns{t}) = repmat(position, count, 1) + shift;
        stacked.(names{t}) = matrix;
    end
end

function table = solve_islands(mpc, entries, values, mpopt)
    count = size(values, 2);
    solved = runpf(stack(mpc, entries, values), mpopt);
    table = tabulate_solution(solved, count);
    if ~solved.success
        table(1, :) = balanced_islands(solved, count, mpopt.pf.tol);
    end
end

function balanced = balanced_islands(solved, count, tolerance)
    % One diverging island makes the whole call fail, so test each island as newtonpf does. The
    % mismatch is V .* conj(Ybus * V) - Sbus. Its real part must be below the tolerance at PV and
    % PQ buses, and its imaginary part at PQ buses.
    VM = 8;
    VA = 9;
    mpc = ext2int(struct('version', '2', 'baseMVA', solved.baseMVA, 'bus', solved.bus, ...
                         'gen', solved.gen, 'branch', solved.branch));
    [~, pv, pq] = bustypes(mpc.bus, mpc.gen);
    V = mpc.bus(:, VM) .* exp(1j * pi / 180 * mpc.bus(:, VA));
    mismatch = V .* conj(makeYbus(mpc.baseMVA, mpc.bus, mpc.branch) * V) - ...
               makeSbus(mpc.baseMVA, mpc.bus, mpc.gen);
    within = isfinite(mismatch);
    within([pv; pq]) = within([pv; pq]) & abs(real(mismatch([pv; pq]))) < tolerance;
    within(pq) = within(pq) & abs(imag(mismatch(pq))) < tolerance;
    balanced = all(reshape(within, [], count), 1);
end

function column = solve_alone(mpc, mpopt, height)
    try
        column = tabulate_solution(runpf(mpc, mpopt), 1);
    catch failure
        % Enforcing Q limits can leave no reference bus, and runpf then stops with an error.
        out_of_references = strcmp(failure.stack(1).name, 'bustypes') || ...
                            ~isempty(strfind(failure.message, 'multiple slacks'));
        if ~(mpopt.pf.enforce_q_lims && out_of_references)
            rethrow(failure);
        end
        column = zeros(height, 1);
    end
end

function table = tabulate_solution(solved, count)
    % The columns are PG and QG of gen, VM and VA of bus, and PF, QF, PT and QT of branch.
    table = [[double(solved.success); solved.iterations] * ones(1, count)
             per_variant(solved.gen(:, 2:3), count)
             per_variant(solved.bus(:, 8:9), count)
             per_variant(solved.branch(:, 14:17), count)];
end

function table = per_variant(columns, count)
    % COLUMNS holds the variants one below the other. TABLE has one column for each variant.
    by_variant = reshape(columns, [], count, size(columns, 2));
    table = reshape(permute(by_variant, [1, 3, 2]), [], count);
end
