function scaled = normr(x)
%NORMR  Scale each row to length 1. A row of zeros becomes a row of equal entries.

    x(all(x == 0, 2), :) = 1;
    scaled = x ./ sqrt(sum(x.^2, 2));
end
