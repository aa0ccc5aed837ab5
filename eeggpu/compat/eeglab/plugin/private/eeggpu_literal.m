function code = eeggpu_literal(values)
% Write the items of a cell array as code, separated by commas.

for k = 1:numel(values)
    value = values{k};
    if ischar(value)
        values{k} = ['''' strrep(value, '''', '''''') ''''];
    elseif iscell(value)
        values{k} = ['{' eeggpu_literal(value) '}'];
    else
        values{k} = mat2str(value, 15);
    end
end
code = strjoin(values(:)', ', ');
end
