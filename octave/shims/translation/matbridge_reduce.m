function [result, second] = matbridge_reduce(name, x, varargin)
%MATBRIDGE_REDUCE  Call SUM, MAX or the like with MATLAB's options.
%   These are 'all', a vector of dimensions, 'omitnan', 'includenan' and 'linear'.

    is_option = cellfun('isclass', varargin, 'char');
    options = strrep(lower(varargin(is_option)), 'missing', 'nan');
    has_option = @(option) any(strcmp(option, options));
    numbers = varargin(~is_option);
    is_extreme = any(strcmp(name, {'max', 'min'}));
    if is_extreme && isscalar(numbers) && ~isempty(numbers{1})
        result = feval(name, x, numbers{1});
        result(has_option('includenan') & (isnan(x) | isnan(numbers{1}))) = NaN;
        return
    end

    % MAX, MIN, STD and VAR have one more argument before the dimension.
    before = {};
    if is_extreme || any(strcmp(name, {'std', 'var'}))
        numbers(end + 1:1) = {[]};
        before = numbers(1);
        numbers(1) = [];
    end
    if has_option('all') || (isempty(numbers) && isequal(size(x), [0, 0]))
        dimensions = 1:ndims(x);
    elseif isempty(numbers)
        dimensions = max([find(size(x) ~= 1, 1), 1]);
    else
        dimensions = sort(numbers{1}(:)');
    end
    classes = options(ismember(options, {'double', 'native'}));

    % Each column of INDICES holds the indices of the entries that give one result.
    shape = [size(x), ones(1, max(dimensions) - ndims(x))];
    order = [dimensions, setdiff(1:numel(shape), dimensions)];
    height = prod(shape(dimensions));
    shape(dimensions) = 1;
    indices = reshape(permute(reshape(1:numel(x), size(x)), order), height, prod(shape));
    columns = reshape(x(indices), size(indices));

    if is_extreme && height == 0
        [result, second] = deal([]);
    elseif is_extreme
        [result, second] = feval(name, columns, [], 1);
        if has_option('includenan')
            [has_nan, first_nan] = max(isnan(columns), [], 1);
            result(has_nan) = NaN;
            second(has_nan) = first_nan(has_nan);
        end
        if has_option('linear') || numel(dimensions) > 1
            second = indices(sub2ind(size(indices), second, 1:numel(second)));
        end
        result = reshape(result, shape);
        second = reshape(second, shape);
    else
        results = cell(shape);
        for k = 1:numel(results)
            column = columns(:, k);
            column = reshape(column(~(has_option('omitnan') & isnan(column))), [], 1);
            results{k} = NaN;
            if ~isempty(column) || any(strcmp(name, {'sum', 'prod', 'any', 'all'}))
                results{k} = feval(name, column, before{:}, classes{:});
            end
        end
        result = reshape([results{:}], shape);
    end
end
