function result = matbridge_verify(contents, folder)
%MATBRIDGE_VERIFY  Judge control vectors as given, by the objective that users export.
%   CONTENTS are the bytes of a MAT-file with PROBLEM and a row of POINTS per vector, and
%   FOLDER those of the path to matbridge_objective.m. RESULT.table has a column per
%   vector: its cost, its penalty and its worst violation.

    if ~exist('matbridge_objective', 'file')
        addpath(char(folder));
    end
    name = [tempname(), '.mat'];
    file = fopen(name, 'w');
    fwrite(file, contents);
    fclose(file);
    given = load(name);
    delete(name);
    given.problem.as_given = true;
    result.table = zeros(3, size(given.points, 1));
    for k = 1:size(given.points, 1)
        [~, cost, penalty, ~, ~, worst] = matbridge_objective(given.points(k, :), given.problem);
        result.table(:, k) = [cost; penalty; worst];
    end
end
