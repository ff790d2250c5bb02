function answer = matbridge_ask(row)
%MATBRIDGE_ASK  Within a call, give Python's `answer` a row, and get a row back.

    answer = matbridge_exchange([0, row]);
end
