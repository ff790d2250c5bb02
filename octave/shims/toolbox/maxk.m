function [largest, indices] = maxk(x, k, varargin)
%MAXK  Return the K largest entries along a dimension, and their indices. NaN comes last.

    [largest, indices] = mink(-double(x), k, varargin{:});
    largest = feval(class(x), -largest);
end
