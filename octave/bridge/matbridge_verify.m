function result = matbridge_verify(contents, folder, group_size)
%MATBRIDGE_VERIFY  Evaluate control vectors, without repair, with the objective that users export.
%   CONTENTS is a MAT-file with the variables PROBLEM and POINTS, which has a row for each vector.
%   FOLDER is the folder of matbridge_objective.m. Both are byte values. GROUP_SIZE power flows
%   share one call of runpf, as in matbridge_solve.
%
%   RESULT.table has a column for each vector: its cost, its penalty and its largest violation.

    if ~exist('matbridge_objective', 'file')
        addpath(char(folder));
    end
    name = [tempname(), '.mat'];
    file = fopen(name, 'w');
    fwrite(file, contents);
    fclose(file);
    loaded = load(name);
    delete(name);
    problem = setfield(loaded.problem, 'as_given', true);
    points = num2cell(loaded.points, 2);
    solvers = repmat({{}}, size(points));
    if group_size > 1
        cases = cellfun(@(x) cases_of(x, problem), points, 'UniformOutput', false);
        solved = solve_together([cases{:}], problem.options, group_size);
        solved = mat2cell(solved, 1, cellfun('numel', cases));
        solvers = cellfun(@(solutions) {@(~) solutions}, solved, 'UniformOutput', false);
    end
    result.table = zeros(3, numel(points));
    for k = 1:numel(points)
        [~, cost, penalty, ~, ~, violation] = matbridge_objective(points{k}, problem, solvers{k}{:});
        result.table(:, k) = [cost; penalty; violation];
    end
end

function cases = cases_of(x, problem)
    % Return the unsolved cases of X. The objective returns cases that did not converge, so it is
    % given a solver that always fails.
    unsolved = @(cases) num2cell(cellfun(@(mpc) setfield(mpc, 'success', 0), cases));
    [~, ~, ~, cases] = matbridge_objective(x, problem, unsolved);
    if isstruct(cases)
        cases = {cases};
    end
end

function solved = solve_together(cases, options, group_size)
    % The cases differ only in the numbers of their tables. The first bus number is always listed
    % among the entries, although it does not vary, so that the list is never empty.
    solved = reshape(cases, 1, []);
    if isempty(cases)
        return
    end
    cases = [cases{:}];
    entries = [1, 1, 1];
    values = repmat(cases(1).bus(1), 1, numel(cases));
    mpc.baseMVA = cases(1).baseMVA;
    names = {'bus', 'gen', 'branch'};
    for t = 1:3
        mpc.(names{t}) = cases(1).(names{t});
        numbers = reshape(cat(3, cases.(names{t})), [], numel(cases));
        varied = find(any(numbers ~= numbers(:, 1), 2));
        [row, column] = ind2sub(size(mpc.(names{t})), varied);
        entries = [entries; repmat(t, size(row)), row, column];
        values = [values; numbers(varied, :)];
    end
    answer = matbridge_solve(mpc, entries, values, options, group_size);
    heights = [2, 2 * size(mpc.gen, 1), 2 * size(mpc.bus, 1), 4 * size(mpc.branch, 1)];
    for k = 1:numel(solved)
        parts = mat2cell(answer.table(:, k), heights);
        solved{k}.success = parts{1}(1);
        solved{k}.gen(:, 2:3) = reshape(parts{2}, [], 2);
        solved{k}.bus(:, 8:9) = reshape(parts{3}, [], 2);
        solved{k}.branch(:, 14:17) = reshape(parts{4}, [], 4);
    end
end
