function result = matbridge_apply(name, batch)
%MATBRIDGE_APPLY  Call the user's function NAME on each solved case of a batch.
%   BATCH.each has the tables, indexed by (row, column, case), and BATCH.shared has the fields that
%   all cases share. BATCH.named has structs whose fields have a number for each case.
%   RESULT.values has a column for each case.

    answers = on_cases(name, batch.shared, batch.each, batch.named);
    usable = @(answer) (isnumeric(answer) || islogical(answer)) && isreal(answer) && ...
                       numel(answer) == numel(answers{1});
    if isempty(answers{1}) || ~all(cellfun(usable, answers))
        error('it must return real numbers, and equally many each time. Correct it.');
    end
    result.values = cell2mat(cellfun(@(a) full(double(a(:))), answers, 'UniformOutput', false));
end

function answers = on_cases(name, results, each, named)
    answers = cell(1, size(each.bus, 3));
    as_array = @(fields) cell2struct(num2cell(cell2mat(struct2cell(fields))), fieldnames(fields));
    states = as_array(named.state);
    controls = as_array(named.controls);
    for k = 1:numel(answers)
        for field = fieldnames(each)'
            results.(field{1}) = each.(field{1})(:, :, k);
        end
        if k == 1
            converted = int2ext(ext2int(results));
            results.order = converted.order;
        end
        results.state = states(k);
        results.controls = controls(k);
        answers{k} = feval(name, results);
    end
end
