function [result, varargout] = matbridge_set_operation(name, varargin)
%MATBRIDGE_SET_OPERATION  Call UNIQUE, UNION or the like, and return the indices as columns.

    options = varargin(2:end);
    if strcmp(name, 'unique') && any(strcmp(options, 'stable'))
        % Older Octaves lack the third output of this form.
        [result, first, group] = unique(varargin{1}, options{~strcmp(options, 'stable')});
        [varargout{1}, order] = sort(first);
        [~, position] = sort(order);
        varargout{2} = position(group);
        if any(strcmp(options, 'rows'))
            result = result(order, :);
        else
            result = result(order);
        end
    else
        [result, varargout{1:nargout - 1}] = feval(name, varargin{:});
    end
    if ~any(strcmp(options, 'legacy'))
        varargout = cellfun(@(indices) indices(:), varargout, 'UniformOutput', false);
    end
end
