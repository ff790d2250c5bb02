function result = matbridge_solve(mpc, slots, values, settings, group_size)
%MATBRIDGE_SOLVE  Solve a batch of variants of one case with MATPOWER's runpf.
%   Candidate k is MPC with VALUES(:, k) written to SLOTS, whose rows are
%   [table, row, column] with table 1 for bus, 2 for gen and 3 for branch.
%   GROUP_SIZE candidates at a time are solved as islands of one case, and any
%   that this leaves in doubt is solved alone.
%
%   RESULT.table has a column per candidate: converged, iterations, then
%   Pg, Qg, Vm, Va, Pf, Qf, Pt and Qt.

    mpopt = matbridge_options(settings);
    mpc.version = '2';
    count = size(values, 2);
    height = 2 + 2 * size(mpc.gen, 1) + 2 * size(mpc.bus, 1) + 4 * size(mpc.branch, 1);
    table = zeros(height, count);
    if group_size > 1 && count > 1
        base = with_explicit_reference(mpc);
        for first = 1:group_size:count
            group = first:min(first + group_size - 1, count);
            table(:, group) = solve_islands(base, slots, values(:, group), mpopt);
        end
    end
    for k = find(~table(1, :))
        table(:, k) = solve_alone(edited(mpc, slots, values(:, k)), mpopt, height);
    end
    result.table = table;
end

function mpc = with_explicit_reference(mpc)
    % Without a reference, runpf takes the first PV bus: one for the whole stack.
    [BUS_TYPE, REF, GEN_STATUS] = deal(2, 3, 8);
    running = mpc.gen(mpc.gen(:, GEN_STATUS) > 0, 1);
    if any(ismember(running, mpc.bus(mpc.bus(:, BUS_TYPE) == REF, 1)))
        return
    end
    internal = ext2int(mpc);
    references = internal.order.bus.i2e(bustypes(internal.bus, internal.gen));
    mpc.bus(ismember(mpc.bus(:, 1), references), BUS_TYPE) = REF;
end

function mpc = edited(mpc, slots, values)
    names = {'bus', 'gen', 'branch'};
    for t = 1:3
        mine = slots(:, 1) == t;
        cells = slots(mine, 2) + (slots(mine, 3) - 1) * size(mpc.(names{t}), 1);
        mpc.(names{t})(cells) = values(mine);
    end
end

function stacked = stack(mpc, slots, values)
    % One copy of the case per column of VALUES, with bus numbers that do not collide.
    count = size(values, 2);
    names = {'bus', 'gen', 'branch'};
    number_columns = {1, 1, [1, 2]};
    stacked = mpc;
    for t = 1:3
        height = size(mpc.(names{t}), 1);
        matrix = repmat(mpc.(names{t}), count, 1);
        mine = find(slots(:, 1) == t);
        if ~isempty(mine)
            in_first_copy = slots(mine, 2) + (slots(mine, 3) - 1) * height * count;
            matrix(in_first_copy + (0:count - 1) * height) = values(mine, :);
        end
        [~, position] = ismember(mpc.(names{t})(:, number_columns{t}), mpc.bus(:, 1));
        shift = kron((0:count - 1)' * size(mpc.bus, 1), ones(height, 1));
        matrix(:, number_columns{t}) = repmat(position, count, 1) + shift;
        stacked.(names{t}) = matrix;
    end
end

function table = solve_islands(mpc, slots, values, mpopt)
    count = size(values, 2);
    solved = runpf(stack(mpc, slots, values), mpopt);
    table = tabulate_solution(solved, count);
    if ~solved.success
        table(1, :) = balanced_islands(solved, count, mpopt.pf.tol);
    end
end

function balanced = balanced_islands(solved, count, tolerance)
    % One diverging island fails the whole call, so each is judged by its own mismatch.
    [VM, VA] = deal(8, 9);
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
        % Enforcing Q limits can use up the reference buses; runpf then stops with an error.
        out_of_references = strcmp(failure.stack(1).name, 'bustypes') || ...
                            ~isempty(strfind(failure.message, 'multiple slacks'));
        if ~(mpopt.pf.enforce_q_lims && out_of_references)
            rethrow(failure);
        end
        column = zeros(height, 1);
    end
end

function table = tabulate_solution(solved, count)
    % Columns: PG and QG; VM and VA; PF, QF, PT and QT.
    table = [[double(solved.success); solved.iterations] * ones(1, count)
             per_candidate(solved.gen(:, 2:3), count)
             per_candidate(solved.bus(:, 8:9), count)
             per_candidate(solved.branch(:, 14:17), count)];
end

function table = per_candidate(columns, count)
    % COLUMNS holds the candidates one below the other.
    by_candidate = reshape(columns, [], count, size(columns, 2));
    table = reshape(permute(by_candidate, [1, 3, 2]), [], count);
end
