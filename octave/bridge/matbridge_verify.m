function result = matbridge_verify(contents, folder, group_size)
%MATBRIDGE_VERIFY  Judge control vectors as given, by the objective that users export.
%   CONTENTS are the bytes of a MAT-file with PROBLEM and a row of POINTS per vector, and
%   FOLDER those of the path to matbridge_objective.m. RESULT.table has a column per
%   vector: its cost, its penalty and its worst violation. GROUP_SIZE power flows share a
%   call of runpf, as in matbridge_solve.

    if ~exist('matbridge_objective', 'file')
        addpath(char(folder));
    end
    name = [tempname(), '.mat'];
    file = fopen(name, 'w');
    fwrite(file, contents);
    fclose(file);
    given = load(name);
    delete(name);
    [problem, points] = deal(setfield(given.problem, 'as_given', true), num2cell(given.points, 2));
    solvers = repmat({{}}, size(points));
    if group_size > 1
        cases = cellfun(@(x) cases_of(x, problem), points, 'UniformOutput', false);
        solved = together([cases{:}], problem.options, group_size);
        solved = mat2cell(solved, 1, cellfun('numel', cases));
        solvers = cellfun(@(own) {@(~) own}, solved, 'UniformOutput', false);
    end
    result.table = zeros(3, numel(points));
    for k = 1:numel(points)
        [~, cost, penalty, ~, ~, worst] = matbridge_objective(points{k}, problem, solvers{k}{:});
        result.table(:, k) = [cost; penalty; worst];
    end
end

function cases = cases_of(x, problem)
    % The objective hands back what did not converge.
    unsolved = @(cases) num2cell(cellfun(@(mpc) setfield(mpc, 'success', 0), cases));
    [~, ~, ~, cases] = matbridge_objective(x, problem, unsolved);
    if isstruct(cases)
        cases = {cases};
    end
end

function solved = together(cases, options, group_size)
    % The cases differ only in the numbers of their tables. One slot keeps its value, so that
    % there is always one.
    solved = reshape(cases, 1, []);
    if isempty(cases)
        return
    end
    cases = [cases{:}];
    [slots, values] = deal([1, 1, 1], repmat(cases(1).bus(1), 1, numel(cases)));
    mpc.baseMVA = cases(1).baseMVA;
    names = {'bus', 'gen', 'branch'};
    for t = 1:3
        mpc.(names{t}) = cases(1).(names{t});
        cells = reshape(cat(3, cases.(names{t})), [], numel(cases));
        varied = find(any(cells ~= cells(:, 1), 2));
        [row, column] = ind2sub(size(mpc.(names{t})), varied);
        slots = [slots; repmat(t, size(row)), row, column];
        values = [values; cells(varied, :)];
    end
    answer = matbridge_solve(mpc, slots, values, options, group_size);
    heights = [2, 2 * size(mpc.gen, 1), 2 * size(mpc.bus, 1), 4 * size(mpc.branch, 1)];
    for k = 1:numel(solved)
        parts = mat2cell(answer.table(:, k), heights);
        solved{k}.success = parts{1}(1);
        solved{k}.gen(:, 2:3) = reshape(parts{2}, [], 2);
        solved{k}.bus(:, 8:9) = reshape(parts{3}, [], 2);
        solved{k}.branch(:, 14:17) = reshape(parts{4}, [], 4);
    end
end
