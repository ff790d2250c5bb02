function matbridge_unlike_matlab(~)
%MATBRIDGE_UNLIKE_MATLAB  Mark a draw that is not known to equal MATLAB's.
%   That matters only under 'random: matlab', whose folder has its own version of this file.

end
