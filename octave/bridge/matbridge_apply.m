function result = matbridge_apply(name, batch)
%MATBRIDGE_APPLY  Call the user's function NAME on each candidate of a batch.
%   BATCH is either a matrix with a candidate in each row, or a struct of solved cases. In the
%   struct, BATCH.each has the tables, indexed by (row, column, case), and BATCH.shared has the
%   fields that all cases share. RESULT.values has a column for each candidate or case.

    if isstruct(batch)
        answers = on_cases(name, batch.shared, batch.each);
    else
        answers = on_vectors(name, batch);
    end
    usable = @(answer) (isnumeric(answer) || islogical(answer)) && isreal(answer) && ...
                       numel(answer) == numel(answers{1});
    if isempty(answers{1}) || ~all(cellfun(usable, answers))
        error('it must return real numbers, and equally many each time. Correct it.');
    end
    result.values = cell2mat(cellfun(@(a) full(double(a(:))), answers, 'UniformOutput', false));
end

function answers = on_cases(name, results, each)
    answers = cell(1, size(each.bus, 3));
    for k = 1:numel(answers)
        for field = fieldnames(each)'
            results.(field{1}) = each.(field{1})(:, :, k);
        end
        if k == 1
            converted = int2ext(ext2int(results));
            results.order = converted.order;
        end
        answers{k} = feval(name, results);
    end
end

function answers = on_vectors(name, vectors)
    answers = cell(1, size(vectors, 1));
    for k = 1:numel(answers)
        % The vector is the seed, so a random function gives the same value in any batch.
        seed = double(typecast(vectors(k, 1:min(end, 300)), 'uint32'));
        rand('state', seed);
        randn('state', seed);
        answers{k} = feval(name, vectors(k, :));
    end
end
